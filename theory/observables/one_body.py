"""What populations and spins are made of: the means and covariances of a few one-body operators."""

from abc import ABC, abstractmethod

import numpy as np

from ...specs.experiment import Observable
from ..statistics.jackknife import Statistics
from ..statistics.significance import variance_deficit
from ..statistics.spin import along_rows, spin_matrices
from .chunks import Chunk
from .densities import density_matrix


def number_matrix(components: tuple[int, ...], count: int) -> np.ndarray:
    """The one operator that counts the atoms of `components`."""
    return np.diag(np.isin(np.arange(count), components).astype(complex))[None]


def operator_matrices(observable: Observable, count: int) -> np.ndarray:
    """The x_jk of each: a weighted sum of numbers; S_x, S_y, S_z and N of a pair; or the spins of two pairs."""
    components = observable.components
    if observable.kind in ("population", "number_variance"):
        return density_matrix(observable, count)[None]
    second = spin_matrices(components[2:], count) if components[2:] else number_matrix(components, count)
    return np.concatenate([spin_matrices(components[:2], count), second])


class OneBodyOperators(ABC):
    records: tuple[str, ...]
    covariance_offset: np.ndarray  # the covariance of trajectories in the vacuum; for each sample if a region moves

    @abstractmethod
    def features(self, chunk: Chunk) -> np.ndarray: ...

    @abstractmethod
    def mean(self, statistics: Statistics) -> np.ndarray: ...

    @abstractmethod
    def covariance(self, statistics: Statistics) -> np.ndarray: ...

    def commutators(self, statistics: Statistics) -> np.ndarray:
        """The means with the square of any weight."""
        return self.mean(statistics)

    def variance(self, statistics: Statistics, row: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The variance of one combination (..., 1, operator) of the first few operators, and its deficit."""
        few = slice(row.shape[-1])
        variance = along_rows(self.covariance(statistics)[..., few, few], row)[..., 0, 0]
        offset = along_rows(self.covariance_offset[..., few, few], row)[..., 0, 0]
        return variance, variance_deficit(variance, offset, statistics.count)
