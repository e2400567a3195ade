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

# The record of each trajectory's peak density: now, and at most since the sample before. Infinite if it has escaped.
TAILS = "tails"
HEAVIEST = 0.5  # of Hill's estimate, which is one over that power
DOUBT = 1.0  # of its standard errors. The exponential tail of a thermal or squeezed mode must pass
LEAST_SPIKE = 5.0  # the largest over the edge of the tail. In a large ensemble it may be what that power would give
FEWEST_LARGEST = 4
# Found on Kerr modes with and without two-body loss: with it, errors of five error bars are about as rare in an
# ensemble of 32 as they are in one of several hundred.
SKEW_TRAJECTORIES = 20


def error_allowance(trajectories: int) -> float:
    """The factor on a jackknife error.

    Products of the two fields are skewed from the first step on. A small ensemble that lacks their rare large values
    has both a wrong mean and too small a spread, and no test of its own tail can show that.
    """
    return 1 + SKEW_TRAJECTORIES / trajectories


def tail_probe(modes: Modes) -> Probe:
    """The sum of the fourth powers of every field's density in a cell, which the densest dominates."""
    grid = modes.position_grid.doubled
    return Probe(grid, tuple(Term(grid.cell**3, (j,) * 4, (j,) * 4) for j in range(2 * modes.components)))


def trusted_samples(tails: Iterable[np.ndarray], trajectories: int, nonlinear: bool = True) -> int:
    """How many, from that record of each block. Linear equations keep a Gaussian's tails, however wide it grows."""
    count = min(max(FEWEST_LARGEST, round(math.sqrt(trajectories))), trajectories - 1)  # in the tail
    largest = reduce(lambda kept, tail: np.sort(np.concatenate([kept, tail]), axis=0)[-count - 1 :], tails)
    largest = np.sort(largest, axis=0)[-count - 1 :]
    is_lost = ~np.isfinite(largest).all(axis=0)
    if nonlinear and count:
        logarithms = np.log(np.where(is_lost, 0, largest) + 1e-9)
        excesses = logarithms[1:] - logarithms[0]
        is_lost |= excesses.mean(axis=0) * (1 - DOUBT / math.sqrt(count)) > HEAVIEST
        is_lost |= excesses[-1] > math.log(max(LEAST_SPIKE, count**HEAVIEST))
    return 1 + int(np.argmax(np.append(is_lost[1:].any(axis=1), True)))
