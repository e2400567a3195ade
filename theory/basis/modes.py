"""What every basis can say about itself. Nothing outside this folder asks which kind it is.

Amplitudes are arrays (..., component, *shape) over a box of modes in ascending k or n. They are zero outside `mask`.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, ClassVar, NamedTuple

import numpy as np

from ...specs.experiment import Space, Trap
from ..arrays import HOST, Arrays
from .grids import Grid, along

SHELL = 0.8  # modes past this fraction of the largest momentum count as being at the cut-off


@dataclass(frozen=True, eq=False)
class Modes(ABC):
    """It holds nothing of the size of a field until asked, so it also serves to estimate what a run needs."""

    masses: np.ndarray
    points: np.ndarray  # per axis, as the spec gave them; a cut-off may leave `shape` smaller
    box: np.ndarray  # per axis; empty unless plane waves
    frequencies: np.ndarray  # (component, axis); empty unless oscillator states
    centers: np.ndarray
    projected: bool  # whether a product of fields leaves the basis
    limits: np.ndarray  # each component's highest energy; not read once `tables` has the mask
    tables: Mapping[str, Any] = field(default_factory=dict, repr=False)  # any of what `tabulate` gives
    _grids: dict[Any, Grid] = field(default_factory=dict, init=False, repr=False)

    kind: ClassVar[str]
    homogeneous: ClassVar[bool]  # whether every mode has the same density everywhere
    size_key: ClassVar[str]  # the spec's key that gives more modes
    extent_keys: ClassVar[str]  # words for the keys that make room for a wider cloud

    @abstractmethod
    def labels(self, axis: int, count: int | None = None) -> np.ndarray:
        """k or n of the modes along an axis, or of `count` modes laid out likewise."""

    @abstractmethod
    def axis_energies(self, component: int, axis: int, count: int | None = None) -> np.ndarray: ...

    @abstractmethod
    def mode_axis(self, axis: int) -> "ModeAxis":
        """How results label the modes along an axis."""

    @abstractmethod
    def momentum_axis(self, axis: int) -> "ModeAxis":
        """How results label the points of `momentum_grid`."""

    @property
    @abstractmethod
    def position_shape(self) -> tuple[int, ...]:
        """That of `position_grid`."""

    @cached_property
    def position_grid(self) -> Grid:
        """The equally spaced points of profiles. Products of two fields integrate exactly on them."""
        return self._position_grid()

    @cached_property
    def momentum_grid(self) -> Grid:
        """Equally spaced wave numbers; values on it are the Fourier transform of the field."""
        return self._momentum_grid()

    @abstractmethod
    def _position_grid(self) -> Grid: ...

    @abstractmethod
    def _momentum_grid(self) -> Grid: ...

    @abstractmethod
    def quadrature(self, orders: Iterable[int], unaliased: int = 4) -> Grid:
        """A grid that integrates products of each of `orders` fields. Past `unaliased` fields it may save points."""

    @abstractmethod
    def uniform_grid(self, order: int, extra: Sequence[int] = ()) -> Grid:
        """Equally spaced points that integrate products of `order` fields, with `extra` more along each axis."""

    @abstractmethod
    def coherence_grid(self, axis: int) -> tuple[Grid, int, int]:
        """A momentum grid, the length of its transform along `axis`, and how many distances from 0 that resolves."""

    @abstractmethod
    def grid_through(self, space: Space, point: tuple[tuple[int, float], ...]) -> Grid:
        """That of profiles, but with a node at a given value on each of some axes, unless their nodes are modes."""

    @abstractmethod
    def shifted_grid(self, point: tuple[tuple[int, float], ...], shifts: Mapping[int, float]) -> Grid:
        """`grid_through` in position, moved by less than a cell along some other axes."""

    @abstractmethod
    def weight_grid(self, space: Space) -> Grid:
        """Equally spaced points that hold a product of two fields, or else are all the points that there are."""

    @abstractmethod
    def mixed_grid(self, axis: int) -> Grid:
        """In wave number along one axis, and in position along the others."""

    def is_discrete(self, space: Space) -> bool:
        """Whether each point of that space is a mode of its own, with vacuum noise of its own."""
        return space == "modes" or (self.periodic and (space == "momentum" or not self.projected))

    def dropped_phase(self, grid: Grid, space: Space, component: int) -> np.ndarray:
        """The factor that values on a grid lack, which matters only between components."""
        if space != "momentum" or not self.centers.any():
            return np.ones(())
        return np.exp(
            -1j * sum(k * center for k, center in zip(grid.coordinates, self.centers[component], strict=True))
        )

    @abstractmethod
    def reach(self, component: int, axis: int) -> tuple[float, float]:
        """The centre of the basis along an axis, and how far from it a cloud can extend."""

    def mirrored(self, values: np.ndarray) -> np.ndarray:
        """An array (component, *shape) over plane waves at -k. The first mode of an even axis stands for itself."""
        for axis, count in enumerate(values.shape[1:], 1):
            values = np.roll(np.flip(values, axis), 1 - count % 2, axis)
        return values

    @cached_property
    def doubled(self) -> "Modes":
        """With every component twice."""
        names = ("masses", "frequencies", "centers", "limits")
        twice: dict[str, Any] = {name: np.concatenate([getattr(self, name)] * 2) for name in names}
        return replace(self, **twice, tables={"mask": np.concatenate([self.mask] * 2)})

    def own_trap(self, component: int) -> Trap | None:
        """The trap whose energy is part of `energies`."""
        return None

    def same_functions(self, j: int, k: int) -> bool:
        """Whether equal labels mean equal mode functions in two components."""
        return True

    def same_modes(self, j: int, k: int) -> bool:
        """Whether two components surely have one set of modes, judged without listing them."""
        alike = self.limits[j] == self.limits[k] and (np.isinf(self.limits[j]) or self.masses[j] == self.masses[k])
        return not self.dimensions or bool(alike)

    @property
    def components(self) -> int:
        return len(self.masses)

    @property
    def dimensions(self) -> int:
        return len(self.points)

    @property
    def limiting_keys(self) -> str:
        """Words for the keys that would add modes: the cut-off, the size of the box of modes, or both."""
        fills_box = any(np.equal(self.shape, self.points) & (self.points > 1))
        keys = [self.size_key] * (fills_box or not self.projected) + ["basis.cutoff"] * (
            not fills_box or not self.mask.all()
        )
        return " and ".join(f"`{key}`" for key in keys)

    @property
    def periodic(self) -> bool:
        return len(self.box) > 0

    @cached_property
    def shape(self) -> tuple[int, ...]:
        """The smallest box that holds the modes of every component."""
        if "mask" in self.tables:
            return self.tables["mask"].shape[1:]
        if np.isinf(self.limits).any():
            return tuple(map(int, self.points))
        counts = np.zeros((self.components, self.dimensions), int)
        for j, limit in enumerate(self.limits):
            levels = [self.axis_energies(j, axis, count) for axis, count in enumerate(self.points)]
            spare = limit - sum(energies.min() for energies in levels)
            counts[j] = [np.sum(energies - energies.min() <= spare) for energies in levels]
        return tuple(map(int, counts.max(axis=0)))

    @property
    def size(self) -> int:
        """The amplitudes in one trajectory."""
        return self.components * math.prod(self.shape)

    @cached_property
    def counts(self) -> np.ndarray:
        """The number of modes of each component."""
        if "mask" in self.tables:
            return self.mask.reshape(self.components, -1).sum(axis=1)
        counts = np.full(self.components, math.prod(self.shape))
        for j in np.flatnonzero(np.isfinite(self.limits)).tolist():
            *others, longest = sorted((self.axis_energies(j, axis) for axis in range(self.dimensions)), key=len)
            room = self.limits[j] - np.ravel(sum(np.ix_(*others)))
            counts[j] = np.searchsorted(np.sort(longest), room, side="right").sum()
        return counts

    @cached_property
    def energies(self) -> np.ndarray:
        """Kinetic or oscillator energy of every mode in the box, (component, *shape)."""
        return self.tables["energies"] if "energies" in self.tables else self._energies(HOST)

    @cached_property
    def mask(self) -> np.ndarray:
        """Which modes of the box each component has."""
        return self.tables["mask"] if "mask" in self.tables else self._mask(self.energies, HOST)

    def tabulate(self, arrays: Arrays) -> dict[str, Any]:
        """The tables that are worth storing, worked out by `arrays`."""
        energies = self._energies(arrays)
        tables = {"energies": energies, "mask": self._mask(energies, arrays), **self._function_tables(arrays)}
        tabulated = replace(self, tables=tables)
        grid = tabulated.position_grid
        return tables | {"vacuum_density": [tabulated.vacuum_density(grid, j, arrays) for j in range(self.components)]}

    def _function_tables(self, arrays: Arrays) -> dict[str, Any]:
        return {}

    def _energies(self, arrays: Arrays) -> np.ndarray:
        energies = np.zeros((self.components, 1))
        for axis in range(self.dimensions):
            levels = np.stack([self.axis_energies(j, axis) for j in range(self.components)])
            energies = arrays.outer_sum(energies, levels)
        return energies.reshape(self.components, *self.shape)

    def _mask(self, energies: np.ndarray, arrays: Arrays) -> np.ndarray:
        return arrays.at_most(energies.reshape(self.components, -1), self.limits).reshape(energies.shape)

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

    def vacuum_density(self, grid: Grid, component: int, arrays: Arrays = HOST) -> np.ndarray:
        """d(x) = sum over the modes of abs(phi_n(x))^2, broadcast no further than needed."""
        if "vacuum_density" in self.tables and grid is self.position_grid:
            return self.tables["vacuum_density"][component]
        density = self.mask[component].astype(float)
        for axis, transform in enumerate(grid.transforms[component] if grid.transforms else ()):
            last = np.moveaxis(density, axis, -1)
            summed = arrays.matmul(last.reshape(-1, last.shape[-1]), transform.densities.T)
            density = np.moveaxis(summed.reshape(*last.shape[:-1], -1), -1, axis)
        return np.asarray(density / grid.cell)

    def overlaps(self, j: int, k: int) -> np.ndarray:
        """The matrix of integrals of phi_m phi_n between the modes of two components, in mask order."""
        rows, columns = (np.flatnonzero(self.mask[own]) for own in (j, k))
        return 1.0 * np.equal.outer(rows, columns)

    @cached_property
    def shared_counts(self) -> np.ndarray:
        """tr(P_j P_k): how many modes each pair of components has in common."""
        shared = np.empty((self.components, self.components))
        for j, k in np.ndindex(shared.shape):
            same = self.same_functions(j, k)
            shared[j, k] = np.sum(self.mask[j] & self.mask[k]) if same else np.sum(self.overlaps(j, k) ** 2)
        return shared


class ModeAxis(NamedTuple):
    name: str
    values: np.ndarray
    length_power: int  # of their unit
    padding: tuple[int, int] = (0, 0)  # how many of them lie before and after those that a cut-off keeps
