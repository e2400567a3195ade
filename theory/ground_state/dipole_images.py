"""Whether the gas bears out the periodic images that were chosen for its dipoles before it was known."""

from collections.abc import Collection

import numpy as np

from ...specs.experiment import AXES, Dipoles, Experiment, GroundState, variables
from ...specs.resolve.filled_axes import THIN, fills, is_trapped, repeats_along
from ..basis.modes import Modes

# A gas contradicts the choice only well past the density at which it would have been made the other way.
CLEARLY_FILLED, CLEARLY_EMPTY = 1.5 * THIN, THIN / 2
LONE_GAP = 0.15  # of the axis: the least empty stretch beside a lone cloud


def judged_images(experiment: Experiment) -> tuple[bool, ...] | None:
    """None unless some dipoles left it to the program."""
    kernels = (force.kernel for system in experiment.systems for force in system.long_range)
    return next((kernel.periodic for kernel in kernels if isinstance(kernel, Dipoles) and kernel.follows_gas), None)


def image_warnings(
    periodic: tuple[bool, ...], trapped_later: Collection[int], modes: Modes, state: GroundState, amplitudes: np.ndarray
) -> list[str]:
    density = np.sum(np.abs(modes.position_grid.fields(amplitudes)) ** 2, axis=0)
    filled, lone, caught = [], [], []
    for axis in modes.periodic_axes:
        line = density.sum(tuple(other for other in range(density.ndim) if other != axis))
        if not periodic[axis]:
            if fills(line, is_trapped(state, axis), CLEARLY_FILLED):
                filled.append(AXES[axis])
        elif _is_lone_cloud(line) and not _is_patterned(state, modes, axis):
            lone.append(AXES[axis])
        elif axis in trapped_later and not is_trapped(state, axis):
            caught.append(AXES[axis])
    findings = [
        f"{gas.format(', '.join(axes))}, but its dipoles feel {images} along {'it' if len(axes) == 1 else 'them'}"
        for axes, gas, images in (
            (filled, "the gas fills {}", "no periodic images"),
            (lone, "the gas is a lone cloud along {}", "periodic images"),
            (caught, "the gas is later trapped along {}", "periodic images"),
        )
        if axes
    ]
    if not findings:
        return []
    chosen = [name for name, has_images in zip(AXES, periodic, strict=False) if has_images]
    better = sorted({*chosen, *filled} - {*lone, *caught})
    text = "; ".join(findings)
    return [
        f"{text[0].upper()}{text[1:]}. Under `long_range`, set `periodic: [{', '.join(better)}]` to change that, or "
        f"`periodic: [{', '.join(chosen)}]` if it is meant."
    ]


def _is_lone_cloud(line: np.ndarray) -> bool:
    """Wherever on the ring it is."""
    is_empty = line < CLEARLY_EMPTY * line.mean()
    return np.count_nonzero(is_empty & ~np.roll(is_empty, 1)) == 1 and bool(is_empty.mean() > LONE_GAP)


def _is_patterned(state: GroundState, modes: Modes, axis: int) -> bool:
    """Whether the box is a cell of a lattice that the spec describes."""
    shapes = [component.potential for component in state.system.components]
    shapes += [profile for profile in state.profiles if isinstance(profile, tuple)]
    return any(AXES[axis] in variables(shape) for shape in shapes) and repeats_along(state, modes.basis, axis)
