"""States that are functions of a Gaussian sample: a quasicondensate, and a condensate of definite number."""

from collections.abc import Sequence

import numpy as np

from ..basis.grids import along
from ..basis.modes import Modes
from ..errors import RunError
from ..ground_state.shapes import populations
from ..random import Stream, complex_normals


def _normals(key: tuple[int, int], event: int, count: int, trajectories: np.ndarray) -> np.ndarray:
    """Complex, (trajectory, count)."""
    return complex_normals(key, np.arange(count), event, Stream.PREPARATION, trajectories[:, None], count=1)[0]


def _overlaps(left: np.ndarray, right: np.ndarray, axes: int) -> np.ndarray:
    return np.sum(left.conj() * right, axis=tuple(range(-axes, 0)), keepdims=True)


def with_random_phases(
    charges: np.ndarray, key: tuple[int, int], amplitudes: np.ndarray, trajectories: np.ndarray
) -> np.ndarray:
    """One for each row of `charges`, a conserved number. Sixty turns make a phase even for a fractional charge too."""
    angles = 60 * np.angle(_normals(key, 0, len(charges), trajectories)) @ charges
    return amplitudes * np.exp(1j * angles).reshape(*angles.shape, *[1] * (amplitudes.ndim - 2))


def with_fixed_number(
    condensates: Sequence[np.ndarray], amplitudes: np.ndarray, trajectories: np.ndarray
) -> np.ndarray:
    """Each condensate's mode gets abs(a)^2 = N + 1/2 with a variance of 1/4, which is none at all in normal order.

    That thin ring is the Wigner function of a number state to order 1 / N (Olsen and Bradley, 2009).
    """
    for condensate in condensates:
        atoms = np.vdot(condensate, condensate).real
        amplitude = _overlaps(condensate / np.sqrt(atoms), amplitudes, condensate.ndim)
        ring = np.sqrt(np.maximum(atoms + 0.5 + amplitude.real - np.sqrt(atoms), 0))
        amplitudes = amplitudes + (ring - amplitude) * condensate / np.sqrt(atoms)
    return amplitudes


def as_quasicondensate(
    modes: Modes,
    mean: np.ndarray,
    is_fixed: bool,
    key: tuple[int, int],
    amplitudes: np.ndarray,
    trajectories: np.ndarray,
) -> np.ndarray:
    """Mora and Castin's state (2003): the phase fluctuation of a Bogoliubov sample goes into the exponent.

    Where the condensate is thinner than the vacuum it has no phase, and the sample stays as it is. The condensate then
    gives up the atoms that the fluctuations hold.
    """
    grid = modes.product_grid
    result, axes, sites = amplitudes.copy(), modes.dimensions, np.arange(grid.size).reshape(grid.shape)
    for j in np.flatnonzero(populations(mean) > 1e-9 * populations(mean).sum()).tolist():
        deviation, mask = amplitudes[:, j] - mean[j], modes.mask[j]
        condensate, noise = grid.expand(mean[j], j), grid.expand(deviation, j)
        phase = (condensate.conj() * noise).imag / (np.abs(condensate) ** 2 + modes.vacuum_density(grid, j) * grid.cell)
        noise -= 1j * phase * condensate
        if modes.projected:  # the modes outside hold vacuum too, and the phase moves some of it in
            outside = complex_normals(key, sites, 2 + j, Stream.PREPARATION, along(trajectories, 0, 1 + axes), 1)[
                0
            ] / np.sqrt(2)
            noise += outside - grid.expand(mask * grid.project(outside, j), j)
        smooth, rest = (mask * grid.project(part * np.exp(1j * phase), j) for part in (condensate, noise))
        # The total has a coherent state's variance or none, on top of the vacuum's quarter for each mode.
        atoms, count = np.vdot(mean[j], mean[j]).real, mask.sum()
        scatter = 2 * _overlaps(mean[j], deviation, axes).real * np.sqrt((atoms * (not is_fixed) + count / 4) / atoms)
        a, b, c = (_overlaps(*pair, axes).real for pair in ((smooth, smooth), (smooth, rest), (rest, rest)))
        if np.any((left := atoms + count / 2 + scatter - c) < 0):
            raise RunError(
                "The density fluctuations hold more atoms than the gas has, so it is no quasicondensate. Lower "
                "sampling.temperature, or set sampling.state to equilibrium."
            )
        result[:, j] = smooth * (np.sqrt(b**2 + a * left) - b) / a + rest
    return result
