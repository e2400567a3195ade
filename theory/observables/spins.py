"""Observables of the collective spin of one pair of components, or of two."""

from collections.abc import Callable

import numpy as np

from ...specs.experiment import Observable
from ..statistics.entanglement import across_both, inference, inseparability, spin_lengths
from ..statistics.jackknife import Statistics
from ..statistics.spin import across, azimuthal, quietest, signed_root
from .estimator import Estimator, RunData, labelled
from .overlap import operators_of
from .overlap import request as request

_AXES = labelled("x", "y", "z")


def _length(vectors: np.ndarray) -> np.ndarray:
    return np.linalg.norm(vectors, axis=-1)


def visibility(observable: Observable, data: RunData) -> Estimator:
    """2 abs(<G_ab>) / (N_a + N_b)."""
    pair = operators_of(observable, data)

    def atoms(statistics: Statistics) -> np.ndarray:
        return pair.mean(statistics)[..., 3]

    def value(statistics: Statistics) -> np.ndarray:
        return 2 * _length(pair.mean(statistics)[..., :2]) / atoms(statistics)

    return Estimator(pair.records, pair.features, value, least_scale=1.0, divisor=atoms)


def spin(observable: Observable, data: RunData) -> Estimator:
    pair = operators_of(observable, data)
    return Estimator(
        pair.records,
        pair.features,
        lambda statistics: pair.mean(statistics)[..., :3],
        coords={"spin_axis": _AXES},
        least_scale=lambda statistics: pair.mean(statistics)[..., 3] / 2,
    )


def spin_covariance(observable: Observable, data: RunData) -> Estimator:
    """<S_i S_j + S_j S_i> / 2 - <S_i> <S_j>."""
    pair = operators_of(observable, data)

    def value(statistics: Statistics) -> np.ndarray:
        return pair.covariance(statistics)[..., :3, :3]

    return Estimator(
        pair.records,
        pair.features,
        value,
        covariance=True,
        coords={"spin_axis": _AXES, "spin_axis_2": _AXES},
        nonnegative=lambda statistics: pair.variance(statistics, quietest(value(statistics), np.eye(3))),
        positive=True,
    )


def phase_noise(observable: Observable, data: RunData) -> Estimator:
    """The standard deviation of the spin along the equator, over abs(<G_ab>)."""
    pair = operators_of(observable, data)

    def variance(statistics: Statistics) -> tuple[np.ndarray, np.ndarray]:
        return pair.variance(statistics, azimuthal(pair.mean(statistics)))

    def coherence(statistics: Statistics) -> np.ndarray:
        return _length(pair.mean(statistics)[..., :2])

    return Estimator(
        pair.records,
        pair.features,
        lambda statistics: signed_root(variance(statistics)[0]) / coherence(statistics),
        covariance=True,
        units="1" if data.natural_units else "rad",
        divisor=coherence,
        divisor_name="coherence between the components",
        nonnegative=variance,
        positive=True,
    )


def squeezing(observable: Observable, data: RunData) -> Estimator:
    """xi^2 = N x (least variance across the mean spin) / abs(<S>)^2."""
    pair = operators_of(observable, data)

    def least_variance(statistics: Statistics) -> tuple[np.ndarray, np.ndarray]:
        plane = across(pair.mean(statistics)[..., :3])
        return pair.variance(statistics, quietest(pair.covariance(statistics)[..., :3, :3], plane))

    def length(statistics: Statistics) -> np.ndarray:
        return _length(pair.mean(statistics)[..., :3])

    def value(statistics: Statistics) -> np.ndarray:
        atoms = pair.mean(statistics)[..., 3]
        if observable.regions:  # as many as would have the same signal over noise with a weight of 1
            atoms = atoms**2 / pair.commutators(statistics)[..., 3]
        return atoms * least_variance(statistics)[0] / length(statistics) ** 2

    return Estimator(
        pair.records,
        pair.features,
        value,
        covariance=True,
        divisor=length,
        divisor_name="mean spin",
        nonnegative=least_variance,
        positive=True,
    )


def _criterion(
    criterion: Callable[[np.ndarray, np.ndarray], np.ndarray], observable: Observable, data: RunData
) -> Estimator:
    spins = operators_of(observable, data)

    def least_variance(statistics: Statistics) -> tuple[np.ndarray, np.ndarray]:
        return spins.variance(statistics, quietest(spins.covariance(statistics), across_both(spins.mean(statistics))))

    return Estimator(
        spins.records,
        spins.features,
        lambda statistics: criterion(spins.commutators(statistics), spins.covariance(statistics)),
        covariance=True,
        divisor=lambda statistics: spin_lengths(spins.mean(statistics)).min(axis=-1),
        divisor_name="mean spin of a pair",
        nonnegative=least_variance,
        positive=True,
    )


def entanglement(observable: Observable, data: RunData) -> Estimator:
    return _criterion(inseparability, observable, data)


def epr(observable: Observable, data: RunData) -> Estimator:
    """The first pair is inferred from the second."""
    return _criterion(inference, observable, data)
