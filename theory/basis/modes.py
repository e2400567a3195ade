"""Restricted bases: which modes each component has, and the grids on which their products are integrated.

Amplitudes are arrays (..., component, *shape) over a box of modes in ascending k or n. They are zero outside `mask`.
"""

import math
from collections.abc import Iterable
from dataclasses import dataclass, field
from functools import cached_property, reduce

import numpy as np

from ...specs.experiment import Basis
from .grids import FourierAxis, Grid, MatrixAxis, along
from .hermite import hermite_functions, product_rule, uniform_rule

SHELL = 0.8  # modes past this fraction of the largest momentum count as being at the cut-off


@dataclass(frozen=True, eq=False)
class Modes:
    """Plane waves exp(i k x) / sqrt(volume), oscillator states, or (with no axes) a single mode of volume 1."""

    kind: str
    mask: np.ndarray  # (component, *shape)
    projected: bool  # whether a product of fields leaves the basis
    masses: np.ndarray
    points: np.ndarray  # per axis, as the spec gave them; a cut-off may leave `shape` smaller
    box: np.ndarray  # per axis; empty unless plane waves
    frequencies: np.ndarray  # (component, axis); empty unless oscillator states
    centers: np.ndarray
    _grids: dict[tuple[int, ...], Grid] = field(default_factory=dict, init=False, repr=False)

    @property
    def components(self) -> int:
        return len(self.mask)

    @property
    def shape(self) -> tuple[int, ...]:
        return self.mask.shape[1:]

    @property
    def dimensions(self) -> int:
        return len(self.shape)

    @cached_property
    def counts(self) -> np.ndarray:
        """The number of modes of each component."""
        return self.mask.reshape(self.components, -1).sum(axis=1)

    def labels(self, axis: int, count: int | None = None) -> np.ndarray:
        """k or n of the modes along an axis, or of `count` modes laid out likewise."""
        count = self.shape[axis] if count is None else count
        if self.kind == "harmonic":
            return np.arange(count, dtype=float)
        return 2 * np.pi * (np.arange(count) - count // 2) / self.box[axis]

    def axis_energies(self, component: int, axis: int) -> np.ndarray:
        if self.kind == "harmonic":
            return self.frequencies[component, axis] * (self.labels(axis) + 0.5)
        return self.labels(axis) ** 2 / (2 * self.masses[component])

    @cached_property
    def energies(self) -> np.ndarray:
        """Kinetic or oscillator energy of every mode in the box, (component, *shape)."""
        energies = np.zeros(self.mask.shape)
        for component, axis in np.ndindex(self.components, self.dimensions):
            energies[component] += along(self.axis_energies(component, axis), axis, self.dimensions)
        return energies

    @cached_property
    def shell(self) -> np.ndarray:
        """The mask of the outermost modes, where atoms show that the basis is too small."""
        shell = np.zeros_like(self.mask)
        for component, mask in enumerate(self.mask):
            for axis in range(self.dimensions):
                energies = self.axis_energies(component, axis)
                # From the last mode, since the unpaired first one of an even grid is empty in any symmetric cloud.
                outer = (energies > SHELL**2 * energies[-1]) & (energies > energies.min())
                shell[component] |= along(outer, axis, self.dimensions)
            if not mask.all():
                energies = self.energies[component]
                shell[component] |= energies > max(SHELL**2 * energies[mask].max(), energies.min())
        return shell & self.mask

    @cached_property
    def mode_grid(self) -> Grid:
        """The modes themselves, so that an integral is a sum over them."""
        return Grid(tuple(self.labels(axis) for axis in range(self.dimensions)), tuple(map(np.ones, self.shape)))

    @cached_property
    def position_grid(self) -> Grid:
        """The equally spaced points of profiles. Products of two fields integrate exactly on them."""
        if self.kind == "harmonic":
            return self._oscillator_grid([self._uniform_rule(axis, 3) for axis in range(self.dimensions)])
        return self._fourier_grid([int(points) for points in self.points])

    @cached_property
    def momentum_grid(self) -> Grid:
        """Equally spaced wave numbers; values on it are the Fourier transform of the field."""
        if self.kind != "harmonic":
            spacings = [np.full(count, 2 * np.pi / length) for count, length in zip(self.shape, self.box, strict=True)]
            return Grid(self.mode_grid.nodes, tuple(spacings))
        # An oscillator state is its own transform, up to (-i)^n and a phase from the centre that densities drop.
        widths, origin = 1 / self._lengths, np.zeros_like(self.centers)
        rules = [uniform_rule(count, widths[:, a], origin[:, a], 3) for a, count in enumerate(self.shape)]
        return self._oscillator_grid(rules, momentum=True)

    def quadrature(self, orders: Iterable[int]) -> Grid:
        """A grid that integrates products of each of `orders` fields without aliasing.

        Plane waves without a cut-off are a lattice model, and keep the spec's points. With one, padding stops at four
        fields: the rare three-body losses would need 3.4 times the points in 3D.
        """
        wanted = tuple(sorted({order + order % 2 for order in orders})) or (2,)
        if not self.projected or (self.kind == "plane_wave" and wanted == (2,)):
            return self.position_grid
        if self.kind == "plane_wave":
            wanted = (4,)
        if wanted not in self._grids:
            self._grids[wanted] = self._quadrature(wanted)
        return self._grids[wanted]

    def vacuum_density(self, grid: Grid, component: int) -> np.ndarray:
        """d(x) = sum over the modes of abs(phi_n(x))^2, broadcast no further than needed."""
        density = self.mask[component].astype(float)
        for axis, transform in enumerate(grid.transforms[component] if grid.transforms else ()):
            if isinstance(transform, FourierAxis):
                density = density.sum(axis, keepdims=True) / transform.points
            else:
                with np.errstate(under="ignore"):
                    density = np.moveaxis(np.moveaxis(density, axis, -1) @ (transform.matrix**2).T, -1, axis)
        return density / grid.cell

    def same_functions(self, j: int, k: int) -> bool:
        """Whether equal labels mean equal mode functions in two components."""
        return self.kind != "harmonic" or bool(
            np.allclose(self._lengths[j], self._lengths[k], rtol=1e-11, atol=0)
            and np.array_equal(self.centers[j], self.centers[k])
        )

    def overlaps(self, j: int, k: int) -> np.ndarray:
        """The matrix of integrals of phi_m phi_n between the oscillator modes of two components, in mask order."""
        grid = self.position_grid
        rows, columns = np.nonzero(self.mask[j]), np.nonzero(self.mask[k])
        factors = []
        for axis, (left, right) in enumerate(zip(grid.transforms[j], grid.transforms[k], strict=True)):
            assert isinstance(left, MatrixAxis) and isinstance(right, MatrixAxis)
            with np.errstate(under="ignore"):
                factors.append((left.matrix.T @ right.matrix)[np.ix_(rows[axis], columns[axis])])
        return reduce(np.multiply, factors)

    @cached_property
    def shared_counts(self) -> np.ndarray:
        """tr(P_j P_k): how many modes each pair of components has in common."""
        shared = np.empty((self.components, self.components))
        for j, k in np.ndindex(shared.shape):
            same = self.same_functions(j, k)
            shared[j, k] = np.sum(self.mask[j] & self.mask[k]) if same else np.sum(self.overlaps(j, k) ** 2)
        return shared

    @cached_property
    def _lengths(self) -> np.ndarray:
        return 1 / np.sqrt(self.masses[:, None] * self.frequencies)

    def _uniform_rule(self, axis: int, order: int) -> tuple[np.ndarray, np.ndarray]:
        return uniform_rule(self.shape[axis], self._lengths[:, axis], self.centers[:, axis], order)

    def _quadrature(self, orders: tuple[int, ...]) -> Grid:
        if self.kind == "plane_wave":
            return self._fourier_grid([smooth_size(2 * count - 1) for count in self.shape])
        if not all(self.same_functions(0, k) for k in range(self.components)):
            return self._oscillator_grid([self._uniform_rule(axis, max(orders)) for axis in range(self.dimensions)])
        rules = []
        for count, length, center in zip(self.shape, self._lengths[0], self.centers[0], strict=True):
            nodes, weights = product_rule(count, orders)
            rules.append((center + length * nodes, length * weights))
        return self._oscillator_grid(rules)

    def _fourier_grid(self, shape: list[int]) -> Grid:
        nodes, weights, axes = [], [], []
        for axis, (points, length) in enumerate(zip(shape, self.box, strict=True)):
            nodes.append((np.arange(points) + 0.5 - points / 2) * length / points)
            weights.append(np.full(points, length / points))
            indices = (np.arange(self.shape[axis]) - self.shape[axis] // 2) % points
            axes.append(FourierAxis(points, indices, np.exp(1j * self.labels(axis) * nodes[-1][0]) / math.sqrt(points)))
        return Grid(tuple(nodes), tuple(weights), (tuple(axes),) * self.components if axes else ())

    def _oscillator_grid(self, rules: list[tuple[np.ndarray, np.ndarray]], momentum: bool = False) -> Grid:
        def transform(component: int, axis: int) -> MatrixAxis:
            (nodes, weights), count = rules[axis], self.shape[axis]
            length, center = self._lengths[component, axis], self.centers[component, axis]
            length, center = (1 / length, 0.0) if momentum else (length, center)
            with np.errstate(under="ignore"):
                matrix = hermite_functions(count, (nodes - center) / length) * np.sqrt(weights.mean() / length)
            return MatrixAxis(matrix, (-1j) ** (np.arange(count) % 4) if momentum else None)

        transforms = tuple(tuple(transform(j, a) for a in range(self.dimensions)) for j in range(self.components))
        return Grid(tuple(nodes for nodes, _ in rules), tuple(weights for _, weights in rules), transforms)


def smooth_size(least: int) -> int:
    """The first size from `least` on that has no prime factor above 7."""
    size = least
    while math.gcd(size, 210 ** size.bit_length()) != size:
        size += 1
    return size


def select_modes(basis: Basis) -> Modes:
    """The modes of `basis` that lie within each component's cut-off, in the smallest box that holds them."""

    def with_mask(mask: np.ndarray) -> Modes:
        return Modes(
            kind=basis.kind,
            mask=mask,
            projected=basis.kind == "harmonic" or (bool(basis.shape) and any(c is not None for c in basis.cutoffs)),
            masses=np.array(basis.masses),
            points=np.array(basis.shape, dtype=int),
            box=np.array(basis.box),
            frequencies=np.array([trap.frequencies for trap in basis.traps]),
            centers=np.array([trap.center for trap in basis.traps]),
        )

    whole = with_mask(np.ones((len(basis.masses), *basis.shape), bool))
    if not whole.projected:
        return whole
    # The margin keeps a level that lies exactly at the cut-off, whatever the rounding.
    limits = [np.inf if cutoff is None else cutoff * (1 + 1e-9) for cutoff in basis.cutoffs]
    mask = np.stack([energies <= limit for energies, limit in zip(whole.energies, limits, strict=True)])
    used = [slice(indices.min(), indices.max() + 1) for indices in np.nonzero(mask)[1:]]
    return with_mask(mask[(slice(None), *used)].copy())
