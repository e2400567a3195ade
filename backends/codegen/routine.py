"""A device routine as a tree of loops, written once and laid out by any schedule.

The iterations of a `loop` are independent, and each block of `code` stands alone: it shares nothing with another block
but arrays. Numbers go into tables, not into the source, so that one compiled program serves a whole sweep.
"""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ...theory.basis.grids import Grid
from ...theory.equations.coefficients import Coefficient
from ...theory.expressions import Expression, evaluate, variables
from .formulas import MovingTable
from .layout import Layout, Schedule
from .views import Array, Index, Point, Symbol, affine, depth_of, flat_index, strides_of


@dataclass
class Code:
    lines: list[str]


@dataclass
class Loop:
    extents: dict[str, int]
    body: list["Node"] = field(default_factory=list)


@dataclass
class When:
    """Runs in the rows that have this flag."""

    flag: str
    body: list["Node"] = field(default_factory=list)


@dataclass
class Rows:
    """Runs once for each row of the table of steps, in order."""

    body: list["Node"] = field(default_factory=list)


Node = Code | Loop | When | Rows


class _Table:
    """Constant arrays end to end. An array that is added twice is stored once."""

    def __init__(self, dtype: np.dtype) -> None:
        self._dtype, self.size = dtype, 0
        self._parts: list[np.ndarray] = []
        self._offsets: dict[bytes, int] = {}

    def add(self, array: np.ndarray) -> int:
        with np.errstate(under="ignore"):
            flat = np.asarray(array, self._dtype).ravel()
        # Subnormal numbers are of no account, and slow a processor down a hundredfold.
        flat = np.where(np.abs(flat) < np.finfo(flat.dtype).tiny ** 0.5, 0, flat) if flat.dtype == np.float64 else flat
        key = flat.tobytes() if 1 < flat.size < 2**22 else None
        if key is not None and key in self._offsets:
            return self._offsets[key]
        offset, self.size = self.size, self.size + flat.size
        self._parts.append(flat)
        if key is not None:
            self._offsets[key] = offset
        return offset

    def contents(self) -> np.ndarray:
        return np.concatenate([*self._parts, np.zeros(1, self._dtype)])


class Routine:
    def __init__(self, name: str, layout: Layout, state_size: int) -> None:
        self.name, self.layout = name, layout
        self.body: list[Node] = []
        self.flags: list[str] = []
        self.reals, self.integers = _Table(layout.real), _Table(np.dtype(np.int32))
        self.moving: dict[tuple[Expression, Grid], MovingTable] = {}
        self.moving_size = 0  # for each time
        self.sizes = {"state": state_size, "work": 0, "scratch": 0, "out": 0}  # elements for each group
        self._used = dict.fromkeys(self.sizes, 0)
        self._open: list[Loop | When | Rows] = []

    def code(self, *lines: str) -> None:
        self._append(Code(list(lines)))

    @contextmanager
    def loop(self, *extents: int) -> Iterator[Point]:
        depth = len(self._indices())
        long_axes = (axis for axis, extent in enumerate(extents) if extent > 1)
        names = {axis: Symbol.of(f"i{level}", level) for level, axis in enumerate(long_axes, depth)}
        point = tuple(names.get(axis, 0) for axis in range(len(extents)))
        with self.scope():
            if names:
                with self._inside(Loop({name: extents[axis] for axis, name in names.items()})):
                    yield point
            else:
                yield point

    @contextmanager
    def when(self, flag: str) -> Iterator[None]:
        if flag not in self.flags:
            self.flags.append(flag)
        with self._inside(When(flag)):
            yield

    @contextmanager
    def rows(self) -> Iterator[None]:
        with self._inside(Rows()):
            yield

    @contextmanager
    def scope(self) -> Iterator[None]:
        """Frees the temporary arrays made inside."""
        used = {name: self._used[name] for name in ("work", "scratch")}
        yield
        self._used.update(used)

    def state(self, *shape: int, offset: int = 0) -> Array:
        return Array("state", offset, shape, strides_of(shape)[0])

    def output(self, *shape: int) -> Array:
        """Real numbers for the host."""
        strides, size = strides_of(shape)
        return Array("out", self._reserve("out", size), shape, strides)

    def temporary(self, *shape: int) -> Array:
        """An array for each iteration of the enclosing loops. A CPU reuses one, which then stays in its cache."""
        indices = self._indices()
        strides, size = strides_of(shape, odd=self.layout.schedule is not Schedule.GPU)
        if indices and self.layout.schedule is not Schedule.GPU:
            return Array("scratch", self._reserve("scratch", size), shape, strides)
        start = self._reserve("work", size * math.prod(indices.values()))
        return Array("work", affine((start, 1), (flat_index(tuple(indices), indices.values()), size)), shape, strides)

    def integer(self, array: Any, *index: Index) -> Index:
        """array[index], as an integer if that is known now."""
        array = np.asarray(array)
        if array.ndim and all(isinstance(i, int) for i in index):
            return int(array[tuple(map(int, index))])
        where = affine((self.integers.add(array), 1), (flat_index(index, array.shape), 1))
        return Symbol.of(f"integers[{where}]", depth_of(where))

    def address(self, array: np.ndarray, *index: Index) -> Index:
        """Where array[index] starts among the real tables."""
        rest = (0,) * (array.ndim - len(index))
        return affine((self.reals.add(array), 1), (flat_index(index + rest, array.shape), 1))

    def number(self, array: Any, *index: Index) -> str:
        """array[index], the same in every lane: a `vec`, or a `cvec` if it is complex."""
        return self.lanes(np.asarray(array)[..., None], index)

    def on_grid(self, array: Any, grid: Grid, *index: Index) -> str:
        """Like `number`, for an array whose last axes broadcast on `grid`."""
        array = np.asarray(array)
        array = array.reshape((1,) * (len(index) - array.ndim) + array.shape)
        return self.lanes(self.layout.fold(array, len(grid.shape), modes=not grid.transforms), index)

    def formula(self, expression: Expression, grid: Grid, point: Point) -> str:
        """Its value at a point of a position grid, at the time of the current row."""
        if "t" not in variables(expression):
            return self.on_grid(evaluate(expression, grid.coordinates), grid, *point)
        if (table := self.moving.get((expression, grid))) is None:
            table = self.moving[expression, grid] = MovingTable(expression, grid, self.moving_size)
            self.moving_size += table.size
        shape = self.layout.fold(np.broadcast_to(0, table.shape), len(table.shape), modes=False).shape
        where = f"{table.offset} * moments + {table.size} * row.moment + {flat_index((*point, 0), shape)}"
        return f"load_lanes(moving + {where})" if shape[-1] > 1 else f"(vec)moving[{where}]"

    def coefficient(self, coefficient: Coefficient, grid: Grid, *index: Index) -> str:
        """Its value at the time of the current row: a `cvec` if it is complex. The last of `index` are the point."""
        dtype, point = complex if coefficient.is_complex else float, index[len(index) - len(grid.shape) :]
        has_static = coefficient.static.any() or not coefficient.moving
        value = self.on_grid(coefficient.static.astype(dtype), grid, *index) if has_static else ""
        for weight, expression in coefficient.moving:
            factors = self.on_grid(np.asarray(weight, dtype), grid, *index), self.formula(expression, grid, point)
            term = ("scale({}, {})" if dtype is complex else "{} * {}").format(*factors)
            value = ("add({}, {})" if dtype is complex else "({} + {})").format(value, term) if value else term
        return value

    def lanes(self, array: np.ndarray, index: Point) -> str:
        """array[index], whose last axis is the lanes."""
        if np.iscomplexobj(array):
            return f"complex_of({self.lanes(array.real, index)}, {self.lanes(array.imag, index)})"
        # Stored in the order of the loops, so that the innermost reads neighbouring entries.
        order = sorted(range(len(index)), key=lambda axis: depth_of(index[axis]))
        where = self.address(array.transpose(*order, -1), *(index[axis] for axis in order))
        return f"load_lanes(reals + {where})" if array.shape[-1] > 1 else f"(vec)reals[{where}]"

    def _indices(self) -> dict[str, int]:
        return {name: n for node in self._open if isinstance(node, Loop) for name, n in node.extents.items()}

    def _reserve(self, buffer: str, size: int) -> int:
        start = self._used[buffer]
        self._used[buffer] += size
        self.sizes[buffer] = max(self.sizes[buffer], self._used[buffer])
        return start

    def _append(self, node: Node) -> None:
        (self._open[-1].body if self._open else self.body).append(node)

    @contextmanager
    def _inside(self, node: Loop | When | Rows) -> Iterator[None]:
        self._append(node)
        self._open.append(node)
        yield
        self._open.pop()
