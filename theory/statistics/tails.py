"""When a positive-P ensemble can no longer be trusted (Gilchrist, Gardiner and Drummond, 1997).

A few trajectories then make long excursions. Once their sizes fall off more slowly than a power of -2, averages have no
variance: an error bar means nothing, and the trajectories that were not drawn may hold much of the mean.
"""

import math
from collections.abc import Iterable
from functools import reduce

import numpy as np

from ..basis.modes import Modes
from .probes import Probe, Term

TAILS = "tails"  # the record of each trajectory's greatest density since the sample before, infinite if it has escaped
HEAVIEST = 0.5  # of Hill's estimate, which is one over that power
DOUBT = 1.5  # of its standard errors. The exponential tail of a thermal or squeezed mode must pass
FEWEST_LARGEST = 4


def tail_probe(modes: Modes) -> Probe:
    """The sum of the fourth powers of every field's density in a cell, which the densest dominates."""
    grid = modes.position_grid.doubled
    return Probe(grid, tuple(Term(grid.cell**3, (j,) * 4, (j,) * 4) for j in range(2 * modes.components)))


def trusted_samples(tails: Iterable[np.ndarray], trajectories: int, nonlinear: bool = True) -> int:
    """How many, from that record of each block. Linear equations keep a Gaussian's tails, however wide it grows."""
    count = max(FEWEST_LARGEST, round(math.sqrt(trajectories)))
    largest = reduce(lambda kept, own: np.sort(np.concatenate([kept, own]), axis=0)[-count - 1 :], tails)
    largest = np.sort(largest, axis=0)[-count - 1 :]
    is_lost = ~np.isfinite(largest).all(axis=0)
    if nonlinear and len(largest) > count:
        # Excursions far below one atom change nothing.
        logarithms = np.log1p(np.where(is_lost, 0, largest))
        hill = (logarithms[1:] - logarithms[0]).mean(axis=0)
        is_lost |= hill * (1 - DOUBT / math.sqrt(count)) > HEAVIEST
    return 1 + int(np.argmax(np.append(is_lost[1:], True)))
