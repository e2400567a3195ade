"""Product grids, and the transforms from mode amplitudes to values on them.

Values on a grid are in cell units, psi = Psi x sqrt(cell volume), so that abs(psi)^2 counts atoms per cell. That keeps
every number that a backend sees within the range of single precision.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, reduce

import numpy as np


@dataclass(frozen=True, eq=False)
class FourierAxis:
    """value_i = sum over m of factors_m exp(2 pi i indices_m i / points) amplitude_m."""

    points: int
    indices: np.ndarray  # in 0 .. points - 1
    factors: np.ndarray

    def expand(self, amplitudes: np.ndarray, axis: int = -1) -> np.ndarray:
        # On a large grid, new arrays and scattered writes cost more than the transform.
        sources, factors = np.zeros(self.points, int), np.zeros(self.points, complex)
        sources[self.indices], factors[self.indices] = np.arange(len(self.indices)), self.factors
        padded = amplitudes.take(sources, axis).astype(complex, copy=False)
        padded *= along(factors, axis % padded.ndim, padded.ndim)
        return np.fft.ifft(padded, axis=axis, norm="forward", out=padded)

    def adjoint(self, values: np.ndarray, axis: int = -1) -> np.ndarray:
        amplitudes = np.fft.fft(values, axis=axis).take(self.indices, axis).astype(complex, copy=False)
        amplitudes *= along(self.factors.conj(), axis % values.ndim, values.ndim)
        return amplitudes

    @property
    def densities(self) -> np.ndarray:
        """The squared modulus of each mode, (point, mode), with one row for all the points."""
        return np.full((1, len(self.indices)), 1 / self.points)


class SpectralAxis(FourierAxis):
    """An axis of plane waves that stays in wave number, while the others go to position."""

    @classmethod
    def of(cls, count: int) -> "SpectralAxis":
        return cls(count, np.arange(count), np.ones(count, complex))

    def expand(self, amplitudes: np.ndarray, axis: int = -1) -> np.ndarray:
        return amplitudes

    def adjoint(self, values: np.ndarray, axis: int = -1) -> np.ndarray:
        return values

    @property
    def densities(self) -> np.ndarray:
        return np.eye(self.points)


@dataclass(frozen=True, eq=False)
class MatrixAxis:
    """value_i = sum over m of matrix_im factors_m amplitude_m, with a real matrix."""

    matrix: np.ndarray
    factors: np.ndarray | None = None

    def expand(self, amplitudes: np.ndarray, axis: int = -1) -> np.ndarray:
        lines = np.moveaxis(amplitudes, axis, -1)
        return np.moveaxis((lines if self.factors is None else lines * self.factors) @ self.matrix.T, -1, axis)

    def adjoint(self, values: np.ndarray, axis: int = -1) -> np.ndarray:
        lines = np.moveaxis(values, axis, -1) @ self.matrix
        return np.moveaxis(lines if self.factors is None else lines * self.factors.conj(), -1, axis)

    @property
    def densities(self) -> np.ndarray:
        with np.errstate(under="ignore"):
            return self.matrix**2


def along(values: np.ndarray, axis: int, dimensions: int) -> np.ndarray:
    """One-dimensional `values`, shaped to broadcast along one axis of a grid."""
    return np.reshape(values, [-1 if index == axis else 1 for index in range(dimensions)])


@dataclass(frozen=True, eq=False)
class Grid:
    """Nodes and quadrature weights on each axis. With no `transforms`, the values are the mode amplitudes."""

    nodes: tuple[np.ndarray, ...]
    weights: tuple[np.ndarray, ...]
    transforms: tuple[tuple[FourierAxis | MatrixAxis, ...], ...] = ()  # by component, then axis

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(len(nodes) for nodes in self.nodes)

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    @cached_property
    def coordinates(self) -> tuple[np.ndarray, ...]:
        """The nodes, shaped to broadcast."""
        return tuple(along(nodes, axis, len(self.nodes)) for axis, nodes in enumerate(self.nodes))

    @cached_property
    def cell(self) -> float:
        """The mean volume of a cell."""
        return math.prod(float(weights.mean()) for weights in self.weights)

    @cached_property
    def doubled(self) -> "Grid":
        """For every component twice."""
        return Grid(self.nodes, self.weights, self.transforms * 2)

    def holds_modes(self, axis: int) -> bool:
        """Whether the values along that axis are mode amplitudes."""
        return not self.transforms or isinstance(self.transforms[0][axis], SpectralAxis)

    def volumes(self, axes: tuple[int, ...] | None = None) -> np.ndarray:
        """The weights of an integral over `axes` (default: all), broadcast no further than needed."""
        dimensions = len(self.nodes)
        factors = [
            along(weights if np.ptp(weights) else weights[:1], axis, dimensions)
            for axis, weights in enumerate(self.weights)
            if axes is None or axis in axes
        ]
        return reduce(np.multiply, factors, np.ones((1,) * dimensions))

    def expand(self, amplitudes: np.ndarray, component: int) -> np.ndarray:
        """Values in cell units, from one component's amplitudes. Leading axes are kept."""
        for axis, transform in self._axes(component):
            amplitudes = transform.expand(amplitudes, axis)
        return amplitudes

    def project(self, values: np.ndarray, component: int) -> np.ndarray:
        """The overlaps of values in cell units with one component's box of modes; the caller applies its mask."""
        values = values * (self.volumes() / self.cell)
        for axis, transform in self._axes(component):
            values = transform.adjoint(values, axis)
        return values

    def fields(self, amplitudes: np.ndarray) -> np.ndarray:
        """The values of every component, from amplitudes (component, *shape)."""
        return np.stack([self.expand(part, j) for j, part in enumerate(amplitudes)])

    def _axes(self, component: int) -> list[tuple[int, FourierAxis | MatrixAxis]]:
        return list(enumerate(self.transforms[component], -len(self.nodes))) if self.transforms else []


def joined_grid(grids: Sequence[Grid]) -> Grid:
    """With each axis from another of them."""
    sources = list(enumerate(grids))
    return Grid(
        tuple(grid.nodes[axis] for axis, grid in sources),
        tuple(grid.weights[axis] for axis, grid in sources),
        tuple(tuple(grid.transforms[j][axis] for axis, grid in sources) for j in range(len(grids[0].transforms))),
    )
