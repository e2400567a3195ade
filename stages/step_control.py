"""Choosing the step, by running a few trajectories at a trial step and at half of it.

Only the standard records and a fixed set of trajectories take part, so the choice does not change when observables or
trajectories are added.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from ..theory.modes import Modes
from .course import Course, Pace
from .legs import DivergenceError
from .records import Block

MARGIN = 0.7  # of the tolerance, aimed at when the step is shortened
SMALLEST_SCALE = 2.0**-12


def check_size(course: Course) -> int:
    """How many trajectories are rerun at half the step: more where they are cheap."""
    if not course.program.quantum:
        return 1
    return min(max(2 ** int(math.log2(2**14 / course.modes.mask.size)), 8), 256)


@dataclass(frozen=True)
class _Trial:
    pace: Pace
    error: float
    systematic: float  # what is left of the error after the scatter of so few trajectories


def choose_pace(
    course: Course, tolerance: float, run_pair: Callable[[Pace], tuple[Block, Block]]
) -> tuple[Pace, list[str]]:
    """The pace, and a warning if no step met the tolerance."""
    longest = course.step_sizes(course.pace([limit.step for limit in course.limits]))
    scale, stalls = 1.0, 0
    best: _Trial | None = None
    while True:
        pace = course.pace([scale * step for step in longest])
        try:
            changes = _relative_changes(course.modes, course.program.quantum, *run_pair(pace))
        except DivergenceError:
            if scale < 2.0**-6:
                raise
            scale /= 2
            continue
        trial = _Trial(pace, *(change / (1 - 2.0**-course.order) for change in changes))
        if trial.error <= tolerance:
            return pace, []
        if best is None or trial.error < 0.8 * best.error or trial.systematic < 0.5 * best.systematic > tolerance:
            best, stalls, most = trial, 0, 0.85
        else:
            # A large error may just be far from converged. A small one that stays is rounding, or chaos.
            stalls, most = stalls + (trial.systematic < 0.1 or scale < 2.0**-5), 0.5
        chaotic = stalls and scale < 0.3 and max(best.systematic, trial.systematic) <= tolerance
        if chaotic or stalls == 2 or scale < SMALLEST_SCALE:
            cause = "the motion is chaotic" if chaotic else "of rounding, or of a jump in a formula"
            return best.pace, [
                f"No step met numerics.tolerance: the relative change on halving it stays near {best.error:.1g}, "
                f"probably because {cause}. Read the step errors, or set numerics.step."
            ]
        least = 1 / 8 if trial.systematic > tolerance else 1 / 4
        scale *= float(np.clip((MARGIN * tolerance / trial.error) ** (1 / course.order), least, most))


def _relative_changes(modes: Modes, quantum: bool, coarse: Block, fine: Block) -> tuple[float, float]:
    """The largest change of a mean over its natural scale, and the largest that scatter does not explain."""
    largest = systematic = 0.0
    for name, scale in _scales(modes, quantum, fine):
        difference = (fine.each[name] - coarse.each[name]) / np.where(scale > 0, scale, np.inf)
        change, count = np.abs(difference.mean(axis=0)), len(difference)
        # Student's t at about 5e-4, since hundreds of means are compared.
        scatter = (3.5 + 20 / count) * difference.std(axis=0, ddof=1) / math.sqrt(count) if count > 1 else 0
        largest, systematic = max(largest, float(change.max())), max(systematic, float((change - scatter).max()))
    return largest, systematic


def _scales(modes: Modes, quantum: bool, block: Block) -> Iterator[tuple[str, np.ndarray]]:
    """For each record that steers the step, the scale (sample, probe) of its errors."""
    means = {name: record.mean(axis=0) for name, record in block.each.items() if name in _STEERING}
    samples = len(means["overlap"])
    norms = means["overlap"][:, :: modes.components + 1]
    floor = 0.02 * norms.sum(axis=1, keepdims=True)  # a nearly empty component need not be known to the same fraction
    atoms = np.maximum(norms - quantum * modes.counts / 2, floor)
    yield "overlap", np.sqrt(atoms[:, :, None] * atoms[:, None, :]).reshape(samples, -1)
    if not modes.dimensions:
        return
    moments = means["position"].reshape(samples, modes.components, modes.dimensions, 2).sum(axis=1, keepdims=True)
    total = np.maximum(norms.sum(axis=1), 1e-300)[:, None, None]
    square = moments[..., 1] / total
    width = np.sqrt(np.maximum(square - (moments[..., 0] / total) ** 2, 0))
    # A width errs by half as much as its square.
    yield "position", (atoms[:, :, None, None] * np.stack([width, 2 * square], axis=-1)).reshape(samples, -1)
    # These two watch the fast modes, which hold too few atoms to show in the others.
    yield "mode_energy", FAST_MODE_SLACK * np.maximum(means["mode_energy"].max(axis=0), floor * _lowest_gap(modes))
    yield "shell", FAST_MODE_SLACK * np.maximum(means["shell"], 0 if quantum else floor)


_STEERING = ("overlap", "position", "mode_energy", "shell")
FAST_MODE_SLACK = 5


def _lowest_gap(modes: Modes) -> float:
    positive = modes.energies[modes.energies > 0]
    return float(positive.min()) if positive.size else 0.0
