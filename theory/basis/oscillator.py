"""Each component's own harmonic-oscillator states."""

from collections.abc import Iterable, Mapping, Sequence
from functools import cached_property, reduce
from typing import Any

import numpy as np

from ...specs.experiment import AXES, Space, Trap
from ..arrays import HOST, Arrays
from .grids import Grid, MatrixAxis, joined_grid
from .hermite import gauss_rule, product_rule, uniform_rule
from .modes import ModeAxis, Modes

GAUSSIAN_RADIUS = 2.0  # oscillator lengths: an ideal gas has 0.5% of its atoms further out
Rule = tuple[np.ndarray, np.ndarray]  # nodes and weights


class Oscillator(Modes):
    kind = "harmonic"
    homogeneous = False
    size_key = "basis.modes"
    extent_keys = "`basis.modes` or `basis.cutoff`"

    def labels(self, axis: int, count: int | None = None) -> np.ndarray:
        return np.arange(self.shape[axis] if count is None else count, dtype=float)

    def axis_energies(self, component: int, axis: int, count: int | None = None) -> np.ndarray:
        return self.frequencies[component, axis] * (self.labels(axis, count) + 0.5)

    def mode_axis(self, axis: int) -> ModeAxis:
        count = int(self.points[axis])
        return ModeAxis("n" + AXES[axis], self.labels(axis, count), 0, (0, count - self.shape[axis]))

    def momentum_axis(self, axis: int) -> ModeAxis:
        return ModeAxis("k" + AXES[axis], self.momentum_grid.nodes[axis], -1)

    @property
    def position_shape(self) -> tuple[int, ...]:
        return tuple(len(nodes) for nodes, _ in self._uniform_rules(3))

    def _position_grid(self) -> Grid:
        rules = self._uniform_rules(3)
        return self._grid(rules, self.tables.get("position_functions") or self._functions(rules, HOST))

    def _function_tables(self, arrays: Arrays) -> dict[str, Any]:
        return {"position_functions": self._functions(self._uniform_rules(3), arrays)}

    def _momentum_grid(self) -> Grid:
        return self._momenta(self._momentum_rules())

    def quadrature(self, orders: Iterable[int], unaliased: int = 4) -> Grid:
        wanted = tuple(sorted(set(orders))) or (2,)
        if wanted not in self._grids:
            rules = self._uniform_rules(max(*wanted, 2))
            if all(self.same_functions(0, k) for k in range(self.components)):
                unit = (product_rule(count, wanted) for count in self.shape)
                scales = zip(unit, self._lengths[0], self.centers[0], strict=True)
                rules = [(center + length * nodes, length * weights) for (nodes, weights), length, center in scales]
            self._grids[wanted] = self._grid(rules, self._functions(rules, HOST))
        return self._grids[wanted]

    def uniform_grid(self, order: int, extra: Sequence[int] = ()) -> Grid:
        if (key := ("uniform", order, *extra)) not in self._grids:
            rules = []
            for (nodes, _), more in zip(self._uniform_rules(order), extra or [0] * self.dimensions, strict=True):
                nodes, spacing = np.linspace(nodes[0], nodes[-1], len(nodes) + more, retstep=True)
                rules.append((nodes, np.full(len(nodes), spacing)))
            self._grids[key] = self._grid(rules, self._functions(rules, HOST))
        return self._grids[key]

    def coherence_grid(self, axis: int) -> tuple[Grid, int, int]:
        """The spacing of the momenta makes g1 periodic, so it is halved. Distances reach about the basis's diameter."""
        rules = self._momentum_rules()
        nodes, spacing = np.linspace(rules[axis][0][0], rules[axis][0][-1], 2 * len(rules[axis][0]) - 1, retstep=True)
        rules[axis] = nodes, np.full(len(nodes), spacing)
        return self._momenta(rules), len(nodes), len(nodes) // 3 + 1

    def grid_through(self, space: Space, point: tuple[tuple[int, float], ...]) -> Grid:
        if space == "modes":
            return self.mode_grid
        plain = self.momentum_grid if space == "momentum" else self.position_grid
        if point and (space, point) not in self._grids:
            rules = list(zip(plain.nodes, plain.weights, strict=True))
            for axis, value in point:
                rules[axis] = np.array([value]), plain.weights[axis][:1]
            self._grids[space, point] = self._momenta(rules) if space == "momentum" else self._positions(rules)
        return self._grids[space, point] if point else plain

    def shifted_grid(self, point: tuple[tuple[int, float], ...], shifts: Mapping[int, float]) -> Grid:
        if (key := ("shifted", point, *shifts.items())) not in self._grids:
            grid = self.grid_through("position", point)
            rules = [(nodes + shifts.get(axis, 0.0), grid.weights[axis]) for axis, nodes in enumerate(grid.nodes)]
            self._grids[key] = self._positions(rules)
        return self._grids[key]

    def weight_grid(self, space: Space) -> Grid:
        if space == "momentum" and space not in self._grids:
            self._grids[space] = self._momenta(self._momentum_rules(4))
        return self._grids[space] if space == "momentum" else self.uniform_grid(4)

    def mixed_grid(self, axis: int) -> Grid:
        if (key := ("mixed", axis)) not in self._grids:
            positions, momenta = self.position_grid, self.momentum_grid
            if all(self.same_functions(0, k) for k in range(self.components)):
                # One node more than there are modes is exact for two fields times x or k.
                units = list(
                    zip((gauss_rule(n + 1, 2) for n in self.shape), self._lengths[0], self.centers[0], strict=True)
                )
                positions = self._positions([(center + length * x, length * w) for (x, w), length, center in units])
                momenta = self._momenta([(x / length, w / length) for (x, w), length, _ in units])
            grids = [momenta if own == axis else positions for own in range(self.dimensions)]
            self._grids[key] = joined_grid(grids)
        return self._grids[key]

    def reach(self, component: int, axis: int) -> tuple[float, float]:
        highest = np.nonzero(self.mask[component])[axis].max()
        radius = max(np.sqrt(2 * highest + 1), GAUSSIAN_RADIUS)
        return self.centers[component, axis], self._lengths[component, axis] * radius

    def own_trap(self, component: int) -> Trap:
        return Trap(tuple(map(float, self.frequencies[component])), tuple(map(float, self.centers[component])))

    def same_functions(self, j: int, k: int) -> bool:
        alike = np.allclose(self._lengths[j], self._lengths[k], rtol=1e-11, atol=0)
        return alike and np.array_equal(self.centers[j], self.centers[k])

    def same_modes(self, j: int, k: int) -> bool:
        return super().same_modes(j, k) and self.masses[j] == self.masses[k] and self.own_trap(j) == self.own_trap(k)

    def overlaps(self, j: int, k: int) -> np.ndarray:
        grid = self.position_grid
        rows, columns = np.nonzero(self.mask[j]), np.nonzero(self.mask[k])
        factors = []
        for axis, (left, right) in enumerate(zip(grid.transforms[j], grid.transforms[k], strict=True)):
            assert isinstance(left, MatrixAxis) and isinstance(right, MatrixAxis)
            factors.append(HOST.matmul(left.matrix.T, right.matrix)[np.ix_(rows[axis], columns[axis])])
        return reduce(np.multiply, factors)

    @cached_property
    def _lengths(self) -> np.ndarray:
        return 1 / np.sqrt(self.masses[:, None] * self.frequencies)

    def _uniform_rules(self, order: int) -> list[Rule]:
        return [uniform_rule(n, self._lengths[:, a], self.centers[:, a], order) for a, n in enumerate(self.shape)]

    def _positions(self, rules: list[Rule]) -> Grid:
        return self._grid(rules, self._functions(rules, HOST))

    def _momentum_rules(self, order: int = 3) -> list[Rule]:
        origin = np.zeros(self.components)
        return [uniform_rule(count, 1 / self._lengths[:, axis], origin, order) for axis, count in enumerate(self.shape)]

    def _momenta(self, rules: list[Rule]) -> Grid:
        """An oscillator state is its own transform, up to (-i)^n and a phase from the centre that densities drop."""
        return self._grid(rules, self._functions(rules, HOST, momentum=True), momentum=True)

    def _functions(self, rules: list[Rule], arrays: Arrays, momentum: bool = False) -> list[np.ndarray]:
        """For each axis, the mode functions (component, node, mode) in cell units."""
        lengths, centers = (1 / self._lengths, 0 * self.centers) if momentum else (self._lengths, self.centers)
        tables = []
        for axis, (nodes, weights) in enumerate(rules):
            length, center = lengths[:, axis, None], centers[:, axis, None]
            functions = arrays.hermite_functions(self.shape[axis], ((nodes - center) / length).ravel())
            with np.errstate(under="ignore"):
                tables.append(
                    functions.reshape(len(length), len(nodes), -1) * np.sqrt(weights.mean() / length)[..., None]
                )
        return tables

    def _grid(self, rules: list[Rule], functions: list[np.ndarray], momentum: bool = False) -> Grid:
        factors = [(-1j) ** (np.arange(count) % 4) if momentum else None for count in self.shape]
        transforms = tuple(
            tuple(MatrixAxis(table[j], own) for table, own in zip(functions, factors, strict=True))
            for j in range(self.components)
        )
        return Grid(tuple(nodes for nodes, _ in rules), tuple(weights for _, weights in rules), transforms)
