"""Populations and their variances."""

import numpy as np

from ...specs.experiment import Observable
from ..expressions import evaluate
from ..statistics.jackknife import Statistics
from ..statistics.significance import mean_deficit
from .estimator import Estimator, RunData
from .overlap import operators_of
from .overlap import request as request
from .regions import moves


def population(observable: Observable, data: RunData) -> Estimator:
    """N = mean of the integral of abs(Psi)^2 - M / 2, for M modes."""
    number = operators_of(observable, data)
    grid = data.modes.weight_grid(observable.space) if observable.regions else None
    times = data.records.times if moves(observable) else [0.0]
    is_signed = grid is not None and any(evaluate(observable.regions[0], grid.coordinates, t).min() < 0 for t in times)

    def value(statistics: Statistics) -> np.ndarray:
        return number.mean(statistics)[..., 0]

    def nonnegative(statistics: Statistics) -> tuple[np.ndarray, np.ndarray]:
        atoms = value(statistics)
        return atoms, mean_deficit(atoms, np.sqrt(number.covariance_offset[..., 0, 0]), statistics.count)

    return Estimator(
        number.records, number.features, value, least_scale=1.0, nonnegative=None if is_signed else nonnegative
    )


def number_variance(observable: Observable, data: RunData) -> Estimator:
    """Var(sum of w_j N_j) = its variance over trajectories - sum of w_j^2 M_j / 4."""
    number = operators_of(observable, data)
    return Estimator(
        number.records,
        number.features,
        lambda statistics: number.covariance(statistics)[..., 0, 0],
        covariance=True,
        nonnegative=lambda statistics: number.variance(statistics, np.ones((1, 1))),
        shot=lambda statistics: number.mean(statistics)[..., 0],
    )
