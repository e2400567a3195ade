"""Plane waves exp(i k x) / sqrt(length) in a periodic box."""

import math
from functools import cached_property

import numpy as np

from ..grids import AxisGrid
from ..transforms import Fourier, Identity, smooth_size
from .axis import Axis


class PlaneWaves(Axis):
    periodic = True
    label = ("k", -1)

    @property
    def length(self) -> float:
        return self.basis.box[self.index]

    def labels(self) -> np.ndarray:
        return 2 * np.pi * (np.arange(self.count) - self.count // 2) / self.length

    def energies(self, component: int) -> np.ndarray:
        return self.labels() ** 2 / (2 * self.basis.masses[component])

    def radius(self, component: int, highest: int) -> float:
        return self.length / 2

    def conjugates(self) -> np.ndarray:
        return (2 * (self.count // 2) - np.arange(self.count)) % self.count

    def position_count(self) -> int:
        return self.points

    def positions(self, shift: float = 0.0) -> AxisGrid:
        return self._cell_centres(self.points, shift)

    def positions_through(self, x: float) -> AxisGrid:
        nodes = self.positions().nodes
        return self.positions(float(x - nodes[np.abs(nodes - x).argmin()]))

    def uniform(self, order: int, extra: int = 0) -> AxisGrid:
        return self._cell_centres(smooth_size((order * (self.count - 1) + 1) // 2 + 1 + extra))

    def quadrature(self, orders: tuple[int, ...], unaliased: int) -> AxisGrid:
        return self.positions() if max(orders) <= 2 else self.uniform(unaliased)

    def momenta(self, order: int = 3) -> AxisGrid:
        return self._modes

    def momenta_through(self, k: float) -> AxisGrid:
        return self._modes

    def coherence_momenta(self) -> tuple[AxisGrid, int, int]:
        """Out to half the box."""
        return self._modes, self.points, self.points // 2 + 1

    @cached_property
    def _modes(self) -> AxisGrid:
        spacings = np.full(self.count, 2 * np.pi / self.length)
        return AxisGrid(self.labels(), spacings, (Identity(self.count),) * len(self.basis.masses))

    def _cell_centres(self, points: int, shift: float = 0.0) -> AxisGrid:
        if (points, shift) not in self._grids:
            nodes = (np.arange(points) + 0.5 - points / 2) * self.length / points + shift
            indices = (np.arange(self.count) - self.count // 2) % points
            transform = Fourier(points, indices, np.exp(1j * self.labels() * nodes[0]) / math.sqrt(points))
            weights = np.full(points, self.length / points)
            self._grids[points, shift] = AxisGrid(nodes, weights, (transform,) * len(self.basis.masses))
        return self._grids[points, shift]
