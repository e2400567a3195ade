"""Real combinations of the modes (products of cosines and sines, or oscillator states), and matrices between them."""

import math
from collections.abc import Sequence
from functools import reduce
from typing import Any

import numpy as np

from ..arrays import Arrays
from ..basis.grids import Grid, along
from ..basis.modes import Modes
from ..basis.transforms import Fourier
from .bogoliubov import Fields, QuadraticForm


def conjugate_modes(modes: Modes, grid: Grid) -> tuple[np.ndarray, np.ndarray]:
    """The partner and phase with conj(phi_m) = phase_m phi_partner on the grid, over the flattened box of modes.

    A Nyquist mode is its own partner on the spec's points. On a padded grid it has none, and its phase is 0.
    """
    partners, phases = np.arange(math.prod(modes.shape)).reshape(modes.shape), np.ones(modes.shape, complex)
    for axis in range(modes.dimensions):
        axis_partners, axis_phases = _conjugate_axis(modes, grid, axis)
        partners, phases = partners.take(axis_partners, axis), phases * along(axis_phases, axis, modes.dimensions)
    return partners.ravel(), phases.ravel()


class RealBasis:
    """One function for each mode that takes part in a form, carrying the overall phase of its component's condensate.

    `unitary` is a sparse matrix whose columns are their mode amplitudes.
    """

    def __init__(self, form: QuadraticForm, arrays: Arrays) -> None:
        from scipy import sparse  # slow to import

        self._form, self._arrays, modes = form, arrays, form.modes
        axes = [_axis_unitary(modes, form.grid, axis) for axis in range(modes.dimensions)]
        box = reduce(sparse.kron, axes, sparse.eye_array(1, dtype=complex)).tocsr()
        squares = (
            np.sum((box.conj().T @ condensate.reshape(modes.components, -1).T) ** 2, axis=0)
            for condensate in form.condensates
        )
        self._turns = np.exp(0.5j * np.angle(sum(squares, np.zeros(modes.components))))
        rows = np.flatnonzero(form.mask)
        self.unitary = sparse.kron(sparse.diags_array(self._turns), box, format="csr")[rows][:, rows]
        self._values = {
            j: [_real_if_so(form.grid.transforms[j][a].expand(axis.toarray().T)) for a, axis in enumerate(axes)]
            for j in form.components
        }

    def matrix(self, fields: Fields, conjugate: bool = False) -> np.ndarray:
        """The integrals of conj(f_m) x field x f_n, or with `conjugate` of conj(f_m) x field x conj(f_n)."""
        grid, mask = self._form.grid, self._form.mask
        edges = np.concatenate([[0], np.cumsum(mask.reshape(len(mask), -1).sum(axis=1))])
        matrix = np.zeros((edges[-1], edges[-1]), complex)
        for (j, k), values in fields.items():
            turn = self._turns[j].conj() * (self._turns[k].conj() if conjugate else self._turns[k])
            weighted = np.broadcast_to(_real_if_so(turn * values * grid.volumes() / grid.cell), grid.shape)
            left = [axis.conj() for axis in self._values[j]]
            right = [axis.conj() if conjugate else axis for axis in self._values[k]]
            matrix[edges[j] : edges[j + 1], edges[k] : edges[k + 1]] = _elements(
                self._arrays, weighted, left, right, mask[j], mask[k]
            )
        return matrix


def _elements(
    arrays: Arrays,
    weighted: np.ndarray,
    left: Sequence[np.ndarray],
    right: Sequence[np.ndarray],
    rows: np.ndarray,
    columns: np.ndarray,
) -> np.ndarray:
    """The sums over the grid of left_m x weighted x right_n, for the product functions within two masks.

    The sums are done one axis at a time. In `weighted`, the axes that are done hold the index of `right`.
    """
    axis = weighted.ndim - len(left)
    if len(left) == 1:
        *done, last = np.nonzero(columns)
        return arrays.matmul(left[0][rows], (weighted[tuple(done)] * right[0][last]).T)
    blocks = []
    for function, inner in zip(left[0], rows, strict=True):
        if inner.any():
            lines = np.moveaxis(weighted, axis, 0)
            summed = arrays.matmul(right[0] * function, lines.reshape(len(lines), -1))
            summed = np.moveaxis(summed.reshape(-1, *lines.shape[1:]), 0, axis)
            blocks.append(_elements(arrays, summed, left[1:], right[1:], inner, columns))
    return np.concatenate(blocks)


def _real_if_so(values: np.ndarray) -> np.ndarray:
    """Real arithmetic is four times as fast."""
    return values.real.copy() if np.abs(values.imag).max() <= 1e-12 * np.abs(values).max() else values


def _conjugate_axis(modes: Modes, grid: Grid, axis: int) -> tuple[np.ndarray, np.ndarray]:
    transform, count = grid.transforms[0][axis], modes.shape[axis]
    if not isinstance(transform, Fourier):
        return np.arange(count), np.ones(count, complex)
    places = np.full(transform.points, -1)
    places[transform.indices] = np.arange(count)
    found = places[-transform.indices % transform.points]
    partners = np.where(found < 0, np.arange(count), found)
    return partners, (found >= 0) * transform.points * (transform.factors * transform.factors[partners]).conj()


def _axis_unitary(modes: Modes, grid: Grid, axis: int) -> Any:
    """A cosine in the place of k and a sine in that of -k. A mode without a partner stays as it is."""
    from scipy import sparse  # slow to import

    partners, phases = _conjugate_axis(modes, grid, axis)
    indices = np.arange(len(partners))
    alone, weights = partners == indices, np.where(indices > partners, 1, 1j) * np.sqrt(0.5)
    diagonal = np.where(alone, np.sqrt(np.where(phases == 0, 1, phases)), weights)
    mirrored = np.where(alone, 0, weights.conj() * phases)
    return sparse.diags_array(diagonal) + sparse.coo_array((mirrored, (partners, indices)), shape=(len(indices),) * 2)
