"""Records of doubled fields. What is real for a classical field is complex once Psi+ stands in for conj(Psi).

The mean of its real part is normally ordered as it stands. The imaginary part has no mean, but enters every product:
Re X Y = Re X Re Y - Im X Im Y.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from ..statistics.ordering import combine
from ..statistics.probes import Probe

IMAGINARY = "_imaginary"  # ends the name of that part of a record


def continued(probe: Probe, components: int, imaginary: bool) -> Probe:
    """One part of (T + T^dagger) / 2, for the probe's sum T."""

    def partners(atoms: tuple[int, ...]) -> tuple[int, ...]:
        return tuple(j + components for j in atoms)

    first, second = (-0.5j, 0.5j) if imaginary else (0.5, 0.5)
    terms = [replace(term, weight=first * term.weight, create=partners(term.create)) for term in probe.terms]
    terms += [replace(term, weight=second * term.weight, annihilate=partners(term.annihilate)) for term in probe.terms]
    return Probe(probe.grid.doubled, combine(terms), probe.keep)


def continued_amplitudes(amplitudes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The real and the imaginary parts of a mode's two quadratures, each packed as an amplitude."""
    field, partner = np.split(amplitudes, 2, axis=1)
    return (field + partner) / 2, (field - partner) / 2j


def real_part(
    quadratic: Callable[..., np.ndarray], real: Sequence[np.ndarray], imaginary: Sequence[np.ndarray]
) -> np.ndarray:
    """Of a polynomial of second degree at complex arguments, from its values at real ones."""
    ahead, behind = (quadratic(*(x + sign * y for x, y in zip(real, imaginary, strict=True))) for sign in (1, -1))
    return 2 * quadratic(*real) - (ahead + behind) / 2


def imaginary_products(imaginary: np.ndarray) -> np.ndarray:
    """Im X Im Y of the operators along the last axis, for the pairs of an upper triangle."""
    rows, columns = np.triu_indices(imaginary.shape[-1])
    return imaginary[..., rows] * imaginary[..., columns]


def shot_noise_matrices(matrices: np.ndarray) -> np.ndarray:
    """(x y + y x) / 2 for the same pairs: the operators that normal order takes out of a covariance."""
    first, second = (matrices[indices] for indices in np.triu_indices(len(matrices)))
    return (first @ second + second @ first) / 2


def from_triangle(values: np.ndarray, count: int) -> np.ndarray:
    """The symmetric matrices whose upper triangles end the last axis."""
    rows, columns = np.triu_indices(count)
    matrix = np.zeros((*values.shape[:-1], count, count))
    matrix[..., rows, columns] = matrix[..., columns, rows] = values[..., -len(rows) :]
    return matrix
