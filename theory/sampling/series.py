"""Functions of a linear force as Chebyshev series, which need no matrix."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from ..equations.dynamics import Dynamics

Linear = Callable[[np.ndarray], np.ndarray]
Report = Callable[[float], None]  # is told the fraction that is done
REPORTED_VALUES = 2**20  # terms x modes
ACCURACY = 1e-3  # relative, at every energy
MOST_TERMS = 2**16
LANCZOS_STEPS = 40, 20_000  # the fewest and the most


def ignored(fraction: float) -> None:
    pass


class SeriesTooLongError(Exception):
    """The energies span too many decades, as with a nearly free mode, a very high wall or a very fine grid."""


@dataclass(frozen=True, eq=False)
class ChebyshevSeries:
    """The sum of coefficient_n T_n(A), with A mapped from low .. high to -1 .. 1.

    A is H: the force of `dynamics` with the energies of its modes. If `squared` it is i H (-i H), whose eigenvalues are
    the squares of the quasiparticles' energies.
    """

    dynamics: Dynamics
    coefficients: np.ndarray
    low: float = -1.0
    high: float = 1.0
    squared: bool = False

    @property
    def to_unit_interval(self) -> tuple[float, float]:
        """The factors of A and of 1."""
        return 2 / (self.high - self.low), (self.high + self.low) / (self.low - self.high)

    @property
    def pieces(self) -> list[range]:
        """The terms between two reports of progress."""
        terms, each = len(self.coefficients), max(8, REPORTED_VALUES // self.dynamics.modes.size)
        return [range(first, min(first + each, terms)) for first in range(0, terms, each)]

    def summed(self, start: np.ndarray, operator: Linear, report: Report = ignored) -> np.ndarray:
        (slope, shift), previous, current = self.to_unit_interval, 0 * start, start
        total = self.coefficients[0] * start
        for piece in self.pieces:
            for n in filter(None, piece):
                previous, current = current, (1 + (n > 1)) * (slope * operator(current) + shift * current) - previous
                total += self.coefficients[n] * current
            report(piece.stop / len(self.coefficients))
        return total


def chebyshev_coefficients(function: Linear, low: float, high: float) -> np.ndarray:
    """The fewest that reach ACCURACY, for a positive function."""
    from scipy.fft import dct  # slow to import

    count = int(min(40 * np.sqrt(high / low) + 64, 4 * MOST_TERMS))
    values = function(low + (high - low) * np.cos(np.pi * (np.arange(count) + 0.5) / count / 2) ** 2)
    whole, terms = dct(values) / count, 2
    while np.abs(dct(whole * (np.arange(count) < terms), 3) / 2 / values - 1).max() > ACCURACY:
        terms += 1 + terms // 16
        if terms > min(MOST_TERMS, count // 2):
            raise SeriesTooLongError
    return whole[:terms] / np.where(np.arange(terms), 1, 2)


def _inner(left: np.ndarray, right: np.ndarray) -> float:
    return float(np.vdot(left, right).real)


def _converged(
    diagonals: Iterator[tuple[float, float]], extremes: Callable[..., tuple[float, float]]
) -> tuple[float, float]:
    """Of Lanczos's tridiagonal matrix, once a third more steps no longer lower the least."""
    rows, due, least = [], LANCZOS_STEPS[0], np.inf
    for row in diagonals:
        rows.append(row)
        if len(rows) == due:
            low, _ = extremes(*np.transpose(rows))
            if low > 0.98 * least or low <= 0 or due > LANCZOS_STEPS[1]:
                break
            due, least = due + 2 * (due // 6), low
    return extremes(*np.transpose(rows))


def eigenvalue_range(operator: Linear, start: np.ndarray) -> tuple[float, float]:
    """Of a symmetric operator, within the space that it reaches from `start`."""
    from scipy.linalg import eigvalsh_tridiagonal  # slow to import

    def diagonals() -> Iterator[tuple[float, float]]:
        previous, current, coupling = 0 * start, start / np.linalg.norm(start), 0.0
        while True:
            image = operator(current) - coupling * previous
            image -= (diagonal := _inner(current, image)) * current
            yield diagonal, (coupling := float(np.linalg.norm(image)))
            if coupling <= 1e-10 * abs(diagonal):
                return
            previous, current = current, image / coupling

    def extremes(diagonal: np.ndarray, beside: np.ndarray) -> tuple[float, float]:
        values = eigvalsh_tridiagonal(diagonal, beside[:-1])
        return float(values[0]), float(values[-1])

    return _converged(diagonals(), extremes)


def energy_range(hessian: Linear, start: np.ndarray) -> tuple[float, float]:
    """Of the quasiparticles of a positive H. In the inner product of H, the motion -i H is antisymmetric."""
    from scipy.linalg import eigvalsh_tridiagonal  # slow to import

    def diagonals() -> Iterator[tuple[float, float]]:
        size = np.sqrt(_inner(start, image := hessian(start)))
        previous, current, image, coupling, first = 0 * start, start / size, image / size, 0.0, 0.0
        while True:
            following = -1j * image + coupling * previous
            coupling = float(np.sqrt(abs(_inner(following, image := hessian(following)))))
            yield 0.0, coupling
            if coupling <= 1e-7 * (first := first or coupling):
                return
            previous, current, image = current, following / coupling, image / coupling

    def extremes(diagonal: np.ndarray, beside: np.ndarray) -> tuple[float, float]:
        values = eigvalsh_tridiagonal(diagonal, beside[:-1])
        return float(values[len(values) // 2]), float(values[-1])

    return _converged(diagonals(), extremes)
