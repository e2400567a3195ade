"""The linear maps from the amplitudes along one axis to values at its points, in cell units.

A backend has a fast form of each. Their `matrix` is (point, mode), up to a phase for each mode.
"""

import math
from dataclasses import dataclass

import numpy as np


def along(values: np.ndarray, axis: int, dimensions: int) -> np.ndarray:
    """One-dimensional `values`, shaped to broadcast along one axis of a grid."""
    return np.reshape(values, [-1 if index == axis else 1 for index in range(dimensions)])


def smooth_size(least: int) -> int:
    """The first size from `least` on that has no prime factor above 7."""
    size = least
    while math.gcd(size, 210 ** size.bit_length()) != size:
        size += 1
    return size


@dataclass(frozen=True, eq=False)
class Fourier:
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
    def matrix(self) -> np.ndarray:
        return self.expand(np.eye(len(self.indices)), axis=0)

    @property
    def densities(self) -> np.ndarray:
        """The squared modulus of each mode, (point, mode), with one row for all the points."""
        return np.full((1, len(self.indices)), 1 / self.points)


@dataclass(frozen=True, eq=False)
class RealMatrix:
    """value_i = sum over m of matrix_im factors_m amplitude_m. The modes are in order of energy."""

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


@dataclass(frozen=True, eq=False)
class Identity:
    """The points are the modes themselves."""

    points: int

    def expand(self, amplitudes: np.ndarray, axis: int = -1) -> np.ndarray:
        return amplitudes

    adjoint = expand

    @property
    def matrix(self) -> np.ndarray:
        return np.eye(self.points)

    densities = matrix


AxisTransform = Fourier | RealMatrix | Identity
