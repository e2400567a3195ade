"""Splitting a quadratic form into sectors that do not mix, and joining their noise into a map on mode amplitudes.

Sectors are written in a basis of real functions where there is one, because a condensate at rest then has real
matrices, and one with mirror symmetries has a sector for each parity.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ..arrays import HOST, Arrays
from ..basis.modes import Modes
from ..errors import RunError
from .bogoliubov import Fields, QuadraticForm, is_constant
from .distribution import LinearMap
from .quasiparticles import Noise, Sector
from .real_basis import RealBasis, conjugate_modes

# Peak bytes for each pair of modes in dense matrices, when they are real and when they are not.
REAL_BYTES, COMPLEX_BYTES = 144, 480


MOST_DENSE, MOST_DENSE_IN_A_LINE = 1500, 8192  # modes. A line's energies span so much that a series is slow


def fits_dense(modes: Modes, count: int) -> bool:
    return count <= (MOST_DENSE if np.sum(np.greater(modes.shape, 1)) > 1 else MOST_DENSE_IN_A_LINE)


def is_diagonal(form: QuadraticForm) -> bool:
    """Whether it mixes only components, and k with -k."""
    modes = form.modes
    diagonal = modes.homogeneous or (not form.anomalous and all(modes.same_functions(*p) for p in form.normal))
    pure = all(np.count_nonzero(condensate.any(axis=0)) == 1 for condensate in form.condensates)
    is_local = form.is_even and not form.nonlocal_force
    return diagonal and pure and is_local and is_constant(form.normal) and is_constant(form.anomalous)


def split(form: QuadraticForm, memory: float, arrays: Arrays = HOST) -> "ModeByMode | Dense":
    """`memory` is the number of bytes that dense matrices may take."""
    return ModeByMode(form) if is_diagonal(form) else Dense(form, memory, arrays)


class ModeByMode:
    """Fields that are constant in space mix only components, and k with -k: one small matrix for each energy."""

    def __init__(self, form: QuadraticForm) -> None:
        self._components = chosen = list(form.components)
        self._mask = form.modes.mask[chosen].reshape(len(chosen), -1).T  # (mode, component)
        self._partners, self._phases = conjugate_modes(form.modes, form.grid)
        energies = form.energies[chosen].reshape(len(chosen), -1).T
        condensates = np.zeros((*self._mask.shape, len(form.condensates)), complex)
        for group, condensate in enumerate(form.condensates):
            condensates[..., group] = condensate[chosen].reshape(len(chosen), -1).T

        paired = self._phases != 0
        holder = condensates.any(axis=(1, 2)) * (1 + np.arange(len(energies)))
        first, self._kinds = _distinct_rows(np.column_stack([energies, self._mask, paired, holder]))
        present = self._mask[first, :, None] & self._mask[first, None, :]
        identity = np.eye(len(chosen))
        normal = self._matrix(form.normal) + energies[first, :, None] * identity
        # A mode past its component's cut-off stays as a lone oscillator above the rest, so that the stack is even.
        high = np.abs(normal).sum(axis=(1, 2), keepdims=True) + form.scale
        anomalous = self._matrix(form.anomalous) * (present & paired[first, None, None]) if form.anomalous else None
        self.sectors = [Sector(np.where(present, normal, high * identity), anomalous, condensates[first])]

    def join(self, noises: Sequence[Noise]) -> LinearMap:
        (noise,) = noises
        component, mode = np.nonzero(self._mask.T)
        starts = np.array(self._components) * len(self._mask)
        rows, columns = starts[component] + mode, starts + mode[:, None]
        direct = noise.direct[self._kinds[mode], component] * self._mask[mode]
        if noise.conjugate is None:
            return LinearMap(rows, columns, direct)
        conjugate = noise.conjugate[self._kinds[mode], component] * self._mask[mode] * self._phases[mode, None]
        columns, zeros = np.hstack([columns, starts + self._partners[mode, None]]), np.zeros_like(direct)
        return LinearMap(rows, columns, np.hstack([direct, zeros]), np.hstack([zeros, conjugate]))

    def _matrix(self, fields: Fields) -> np.ndarray:
        chosen = self._components
        return np.array([[np.mean(fields.get((j, k), 0.0)) for k in chosen] for j in chosen], complex)


class Dense:
    """Matrices over all the modes, divided wherever no element joins two sets of them."""

    def __init__(self, form: QuadraticForm, memory: float, arrays: Arrays) -> None:
        from scipy.sparse.csgraph import connected_components  # slow to import

        self._rows = np.flatnonzero(form.mask)
        size = len(self._rows)
        _require_memory(size, REAL_BYTES * size**2, memory)
        functions = RealBasis(form, arrays)
        self._basis = functions.unitary
        normal = functions.matrix(form.normal)
        energies = form.energies.ravel()[self._rows]
        if form.is_even:  # each real function then mixes modes of one energy
            normal[np.diag_indices(size)] += energies
        else:
            normal += self._basis.conj().T @ (energies[:, None] * self._basis.toarray())
        has_pairs = form.anomalous or form.nonlocal_force.convolutions
        anomalous = functions.matrix(form.anomalous, conjugate=True) if has_pairs else None
        if form.nonlocal_force:
            self._add_nonlocal(form, normal, anomalous)
        condensates = np.zeros((size, len(form.condensates)), complex)
        for group, condensate in enumerate(form.condensates):
            condensates[:, group] = self._basis.conj().T @ condensate.ravel()[self._rows]

        # Imaginary time leaves asymmetries of about the size of its residual.
        negligible = min(1e-10 + form.error / form.scale, 1e-8)
        linked = np.abs(normal) > negligible * form.scale
        if anomalous is not None:
            linked |= np.abs(anomalous) > negligible * form.scale
        for support in np.abs(condensates.T) > negligible:
            linked[support.argmax()] |= support
        count, labels = connected_components(linked, directed=False)
        self._members = [np.flatnonzero(labels == label) for label in range(count)]

        self.sectors = []
        for members in self._members:
            block = np.ix_(members, members)
            matrices = [None if matrix is None else matrix[block][None] for matrix in (normal, anomalous)]
            self.sectors.append(_sector(matrices, condensates[None, members], negligible, form.scale))
        heavy = sum(sector.normal.size for sector in self.sectors if np.iscomplexobj(sector.normal))
        _require_memory(size, COMPLEX_BYTES * heavy if form.condensates else 0, memory)

    def _add_nonlocal(self, form: QuadraticForm, normal: np.ndarray, anomalous: np.ndarray | None) -> None:
        """Its action on each function and on i times it tells its two parts apart."""
        size, force = len(self._rows), form.nonlocal_force
        for columns in np.array_split(np.arange(size), min(size, 1 + size * form.grid.size // 2**18)):
            functions = np.zeros((len(columns), form.mask.size), complex)
            functions[:, self._rows] = self._basis[:, columns].toarray().T
            shaped = functions.reshape(-1, *form.mask.shape).swapaxes(0, 1)
            images = (force(unit * shaped, 0.0).swapaxes(0, 1).reshape(len(columns), -1) for unit in (1, 1j))
            plain, turned = (self._basis.conj().T @ image[:, self._rows].T for image in images)
            normal[:, columns] += (plain - 1j * turned) / 2
            if anomalous is not None:
                anomalous[:, columns] += (plain + 1j * turned) / 2

    def join(self, noises: Sequence[Noise]) -> LinearMap:
        direct = self._on_modes([noise.direct for noise in noises], self._basis.conj().T)
        blocks = [noise.conjugate for noise in noises if noise.conjugate is not None]
        return LinearMap(
            self._rows, self._rows[None], direct, self._on_modes(blocks, self._basis.T) if blocks else None
        )

    def _on_modes(self, blocks: Sequence[np.ndarray], right: Any) -> np.ndarray:
        matrix = np.zeros(self._basis.shape, np.result_type(*blocks))
        for members, block in zip(self._members, blocks, strict=True):
            matrix[np.ix_(members, members)] = block[0]
        return np.ascontiguousarray(self._basis @ matrix @ right, complex)


def _sector(matrices: list[Any], condensates: np.ndarray, negligible: float, scale: float) -> Sector:
    """A real sector if the imaginary parts are negligible."""
    imaginary = max(np.abs(matrix.imag).max() / scale for matrix in matrices if matrix is not None)
    if max(imaginary, np.abs(condensates.imag).max(initial=0.0)) <= negligible:
        matrices, condensates = [m if m is None else m.real.copy() for m in matrices], condensates.real
    return Sector(matrices[0], matrices[1], condensates)


def _require_memory(modes: int, needed: float, memory: float) -> None:
    if needed > memory:
        raise RunError(
            f"These excitations need dense matrices over their {modes} modes: about {needed / 1e9:.3g} GB, where "
            f"{memory / 1e9:.3g} GB is free. Use fewer modes (basis.cutoff, or a harmonic basis) or lower walls, or "
            "set sampling.state to equilibrium or coherent."
        )


def _distinct_rows(table: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The index of one row of each kind, and the kind of every row."""
    order = np.lexsort(table.T)
    new = np.concatenate([[True], np.diff(table[order], axis=0).any(axis=1)])
    kinds = np.empty(len(table), int)
    kinds[order] = np.cumsum(new) - 1
    return order[new], kinds
