"""A lattice with half the points, whose ground state is a cheap start on the whole one."""

import numpy as np

from ..basis.modes import Modes

LEAST_VALUES = 2**17  # with fewer, setting up a second search costs more than it saves
FEWEST_POINTS = 16  # along an axis that is halved


def coarser(modes: Modes) -> Modes | None:
    if modes.projected or not modes.dimensions or modes.size < LEAST_VALUES or max(modes.points) < FEWEST_POINTS:
        return None
    points = np.where(modes.points >= FEWEST_POINTS, modes.points // 2, modes.points)
    return modes.with_points(points)


def refined(amplitudes: np.ndarray, modes: Modes) -> np.ndarray:
    """Amplitudes of a coarser lattice, among `modes`. The unpaired fastest mode of an even axis is left out."""
    result: np.ndarray = np.zeros(modes.mask.shape, complex)
    counts = amplitudes.shape[1:]
    firsts = [int(coarse < fine and coarse % 2 == 0) for coarse, fine in zip(counts, modes.shape, strict=True)]
    starts = [fine // 2 - coarse // 2 for coarse, fine in zip(counts, modes.shape, strict=True)]
    target = (slice(start + first, start + count) for start, first, count in zip(starts, firsts, counts, strict=True))
    result[(slice(None), *target)] = amplitudes[(slice(None), *(slice(first, None) for first in firsts))]
    return result
