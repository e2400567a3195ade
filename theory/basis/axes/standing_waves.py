"""The grids of any axis whose modes are real functions, by turns even and odd about its centre."""

from abc import abstractmethod

import numpy as np

from ....specs.experiment import Space
from ...arrays import HOST, Arrays
from ..grids import AxisGrid
from ..transforms import RealMatrix
from .axis import Axis

Rule = tuple[np.ndarray, np.ndarray]  # nodes and weights
PROFILE_ORDER = 3  # the points of profiles hold a density times a wave as fast as any mode


class StandingWaves(Axis):
    @abstractmethod
    def uniform_rule(self, space: Space, order: int, extra: int = 0) -> Rule:
        """Equally spaced positions or momenta that integrate products of `order` fields, and `extra` more."""

    @abstractmethod
    def functions(self, space: Space, nodes: np.ndarray, cell: float, arrays: Arrays) -> np.ndarray:
        """The modes times sqrt(cell), as real (component, node, mode). In momentum, the nth lacks its factor (-i)^n."""

    def labels(self) -> np.ndarray:
        return np.arange(self.count, dtype=float)

    def overlaps(self, j: int, k: int) -> np.ndarray:
        transforms = self.positions().transforms
        return HOST.matmul(transforms[j].matrix.T, transforms[k].matrix)

    def tabulate(self, arrays: Arrays) -> np.ndarray:
        nodes, weights = self.uniform_rule("position", PROFILE_ORDER)
        return self.functions("position", nodes, weights.mean(), arrays)

    def position_count(self) -> int:
        return len(self.uniform_rule("position", PROFILE_ORDER)[0])

    def positions(self, shift: float = 0.0) -> AxisGrid:
        nodes, weights = self.uniform_rule("position", PROFILE_ORDER)
        return self.grid("position", nodes + shift, weights, None if shift else self.stored_functions)

    def positions_through(self, x: float) -> AxisGrid:
        return self.grid("position", np.array([x]), self.positions().weights[:1])

    def uniform(self, order: int, extra: int = 0) -> AxisGrid:
        if order == PROFILE_ORDER and not extra:
            return self.positions()
        return self.grid("position", *self.uniform_rule("position", order, extra))

    def momenta(self, order: int = PROFILE_ORDER) -> AxisGrid:
        return self.grid("momentum", *self.uniform_rule("momentum", order))

    def momenta_through(self, k: float) -> AxisGrid:
        return self.grid("momentum", np.array([k]), self.momenta().weights[:1])

    def coherence_momenta(self) -> tuple[AxisGrid, int, int]:
        """The spacing of the momenta makes g1 periodic, so it is halved. Distances reach about the basis's diameter."""
        points = len(self.uniform_rule("momentum", PROFILE_ORDER)[0])
        grid = self.grid("momentum", *self.uniform_rule("momentum", PROFILE_ORDER, points - 1))
        return grid, len(grid.nodes), len(grid.nodes) // 3 + 1

    def grid(self, space: Space, nodes: np.ndarray, weights: np.ndarray, table: np.ndarray | None = None) -> AxisGrid:
        if (key := (space, nodes.tobytes(), weights.tobytes(), table is None)) not in self._grids:
            table = self.functions(space, nodes, weights.mean(), HOST) if table is None else table
            factors = (-1j) ** (np.arange(self.count) % 4) if space == "momentum" else None
            self._grids[key] = AxisGrid(nodes, weights, tuple(RealMatrix(matrix, factors) for matrix in table))
        return self._grids[key]
