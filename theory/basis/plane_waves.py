"""Plane waves exp(i k x) / sqrt(volume) in a periodic box. With no axes, a single mode of volume 1."""

import math
from collections.abc import Iterable, Mapping, Sequence

import numpy as np

from ...specs.experiment import AXES, Space
from .grids import FourierAxis, Grid, SpectralAxis
from .modes import ModeAxis, Modes


class PlaneWaves(Modes):
    kind = "plane_wave"
    homogeneous = True
    size_key = "basis.points"
    extent_keys = "`basis.box`"

    def labels(self, axis: int, count: int | None = None) -> np.ndarray:
        count = self.shape[axis] if count is None else count
        return 2 * np.pi * (np.arange(count) - count // 2) / self.box[axis]

    def axis_energies(self, component: int, axis: int, count: int | None = None) -> np.ndarray:
        return self.labels(axis, count) ** 2 / (2 * self.masses[component])

    def mode_axis(self, axis: int) -> ModeAxis:
        points, kept = int(self.points[axis]), self.shape[axis]
        before = points // 2 - kept // 2
        return ModeAxis("k" + AXES[axis], self.labels(axis, points), -1, (before, points - kept - before))

    def momentum_axis(self, axis: int) -> ModeAxis:
        return self.mode_axis(axis)

    @property
    def position_shape(self) -> tuple[int, ...]:
        return tuple(map(int, self.points))

    def _position_grid(self) -> Grid:
        return self._grid(self.position_shape)

    def _momentum_grid(self) -> Grid:
        spacings = [np.full(count, 2 * np.pi / length) for count, length in zip(self.shape, self.box, strict=True)]
        return Grid(self.mode_grid.nodes, tuple(spacings))

    def quadrature(self, orders: Iterable[int], unaliased: int = 4) -> Grid:
        """Without a cut-off this is a lattice model, which keeps the spec's points."""
        if not self.projected or max(orders, default=0) <= 2:
            return self.position_grid
        return self.uniform_grid(unaliased)

    def uniform_grid(self, order: int, extra: Sequence[int] = ()) -> Grid:
        counts = zip(self.shape, extra or [0] * self.dimensions, strict=True)
        return self._grid(tuple(smooth_size((order * (count - 1) + 1) // 2 + 1 + more) for count, more in counts))

    def coherence_grid(self, axis: int) -> tuple[Grid, int, int]:
        """Out to half the box."""
        return self.momentum_grid, int(self.points[axis]), int(self.points[axis]) // 2 + 1

    def grid_through(self, space: Space, point: tuple[tuple[int, float], ...]) -> Grid:
        if space != "position":
            return self.momentum_grid if space == "momentum" else self.mode_grid
        return self.shifted_grid(point, {})

    def shifted_grid(self, point: tuple[tuple[int, float], ...], shifts: Mapping[int, float]) -> Grid:
        nodes, moves = self.position_grid.nodes, [shifts.get(axis, 0.0) for axis in range(self.dimensions)]
        for axis, value in point:
            moves[axis] = float(value - nodes[axis][np.abs(nodes[axis] - value).argmin()])
        return self._grid(self.position_shape, tuple(moves))

    def weight_grid(self, space: Space) -> Grid:
        return self.grid_through(space, ()) if self.is_discrete(space) else self.uniform_grid(4)

    def mixed_grid(self, axis: int) -> Grid:
        if (key := ("mixed", axis)) not in self._grids:
            grids = [self.momentum_grid if own == axis else self.position_grid for own in range(self.dimensions)]
            axes = list(self.position_grid.transforms[0])
            axes[axis] = SpectralAxis.of(self.shape[axis])
            self._grids[key] = Grid(
                tuple(grid.nodes[own] for own, grid in enumerate(grids)),
                tuple(grid.weights[own] for own, grid in enumerate(grids)),
                (tuple(axes),) * self.components,
            )
        return self._grids[key]

    def reach(self, component: int, axis: int) -> tuple[float, float]:
        return 0.0, self.box[axis] / 2

    def _grid(self, shape: tuple[int, ...], shifts: tuple[float, ...] = ()) -> Grid:
        shifts = shifts or (0.0,) * len(shape)
        if (key := (shape, shifts)) in self._grids:
            return self._grids[key]
        nodes, weights, axes = [], [], []
        for axis, (points, length) in enumerate(zip(shape, self.box, strict=True)):
            nodes.append((np.arange(points) + 0.5 - points / 2) * length / points + shifts[axis])
            weights.append(np.full(points, length / points))
            indices = (np.arange(self.shape[axis]) - self.shape[axis] // 2) % points
            axes.append(FourierAxis(points, indices, np.exp(1j * self.labels(axis) * nodes[-1][0]) / math.sqrt(points)))
        self._grids[key] = Grid(tuple(nodes), tuple(weights), (tuple(axes),) * self.components if axes else ())
        return self._grids[key]


class SingleMode(PlaneWaves):
    kind = "single_mode"
    size_key = "basis"


def smooth_size(least: int) -> int:
    """The first size from `least` on that has no prime factor above 7."""
    size = least
    while math.gcd(size, 210 ** size.bit_length()) != size:
        size += 1
    return size
