"""The vacuum between two points, K(x, x') = the sum over a component's modes of phi(x) conj(phi(x')).

    <:n(x) n(x'):> = mean of (abs(Psi)^2 - d / 2) (abs(Psi')^2 - d' / 2) - Re conj(Psi) K Psi' + abs(K)^2 / 4

K is diagonal on a lattice, but not with a cut-off or oscillator modes.
"""

import math
from collections.abc import Iterable, Iterator
from functools import reduce

import numpy as np

from ..arrays import Arrays
from .views import View


def _functions(view: View, component: int, axis: int) -> np.ndarray:
    """The modes along an axis, (point, mode), in cell units."""
    transform, count = view.grid.transforms[component][axis], view.modes.shape[axis]
    if axis not in view.cuts:
        return transform.expand(np.eye(count)).T
    return transform.adjoint(np.eye(1, view.grid.shape[axis], view.cuts[axis])).conj()


def _tensor_product(matrices: Iterable[np.ndarray]) -> np.ndarray:
    return reduce(np.kron, [np.ones((1, 1)), *matrices])


def vacuum_kernel(point: View, view: View, component: int) -> np.ndarray:
    """K(x, point) at the points of a view that integrates over nothing."""
    rows = (_functions(point, component, axis)[0].conj() for axis in range(view.modes.dimensions))
    amplitudes = reduce(np.multiply.outer, rows) * view.modes.mask[component]
    return view.reduced(view.grid.expand(amplitudes, component)) / np.sqrt(view.grid.cell * point.grid.cell)


class Exchange:
    """The terms with K, integrated as a view says. Its points are flattened.

    Along the integrated axes K is a sum over modes. Those that have the same partners along the other axes share what
    is left of it.
    """

    def __init__(self, view: View, component: int) -> None:
        self._view, self._component = view, component
        self._others = [axis for axis in range(view.modes.dimensions) if axis not in view.integrated]
        mask = view.modes.mask[component].transpose(*view.integrated, *self._others)
        rows = mask.reshape(math.prod(mask.shape[: len(view.integrated)]), -1)
        self._partners, classes = np.unique(rows, axis=0, return_inverse=True)
        self._members = np.equal.outer(np.arange(len(self._partners)), classes.ravel())
        self._functions = _tensor_product(_functions(view, component, axis) for axis in self._others)

    def projected(self, values: np.ndarray) -> np.ndarray:
        """Fields (trajectory, *grid) as (trajectory, mode along the integrated axes, point)."""
        view = self._view
        values = view.cut(values)
        for axis in view.integrated:
            transform = view.grid.transforms[self._component][axis]
            values = transform.adjoint(values, axis + 1)
        return values.transpose(0, *(1 + a for a in (*view.integrated, *self._others))).reshape(
            len(values), -1, view.size
        )

    def sums(self, projected: np.ndarray, arrays: Arrays) -> np.ndarray:
        """conj(Psi) K Psi' as (group, point, point), from (group, member, mode, point)."""
        total = np.zeros((len(projected), self._view.size, self._view.size), complex)
        for members, kernel in self._kernels():
            rows = projected[:, :, members].reshape(len(projected), -1, self._view.size)
            total += kernel * arrays.matmul(rows.conj().mT, rows)
        return total / self._view.cell**2

    def in_vacuum(self, source: "Exchange") -> np.ndarray:
        """Twice the mean of `sums` in the vacuum of the component of `source`: conj(K_source) K."""
        view = self._view
        overlaps: np.ndarray = np.eye(self._members.shape[1])
        if not view.modes.same_functions(self._component, source._component):
            pairs = ((_functions(view, side._component, a) for side in (self, source)) for a in view.integrated)
            overlaps = _tensor_product(np.abs(left.conj().T @ right) ** 2 for left, right in pairs)
        total = np.zeros((view.size, view.size), complex)
        for members, kernel in self._kernels():
            weights = overlaps[members].sum(axis=0) @ source._members.T @ source._partners
            total += kernel * (source._functions.conj() * weights @ source._functions.T)
        return total / view.cell**2

    def _kernels(self) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        for members, partners in zip(self._members, self._partners, strict=True):
            if partners.any():
                yield members, self._functions[:, partners] @ self._functions[:, partners].conj().T
