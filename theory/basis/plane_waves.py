"""Plane waves exp(i k x) / sqrt(volume) in a periodic box. With no axes, a single mode of volume 1."""

import math
from collections.abc import Iterable, Sequence

import numpy as np

from ...specs.experiment import AXES
from .grids import FourierAxis, Grid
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

    def reach(self, component: int, axis: int) -> tuple[float, float]:
        return 0.0, self.box[axis] / 2

    def _grid(self, shape: tuple[int, ...]) -> Grid:
        if shape in self._grids:
            return self._grids[shape]
        nodes, weights, axes = [], [], []
        for axis, (points, length) in enumerate(zip(shape, self.box, strict=True)):
            nodes.append((np.arange(points) + 0.5 - points / 2) * length / points)
            weights.append(np.full(points, length / points))
            indices = (np.arange(self.shape[axis]) - self.shape[axis] // 2) % points
            axes.append(FourierAxis(points, indices, np.exp(1j * self.labels(axis) * nodes[-1][0]) / math.sqrt(points)))
        self._grids[shape] = Grid(tuple(nodes), tuple(weights), (tuple(axes),) * self.components if axes else ())
        return self._grids[shape]


class SingleMode(PlaneWaves):
    kind = "single_mode"
    size_key = "basis"


def smooth_size(least: int) -> int:
    """The first size from `least` on that has no prime factor above 7."""
    size = least
    while math.gcd(size, 210 ** size.bit_length()) != size:
        size += 1
    return size
