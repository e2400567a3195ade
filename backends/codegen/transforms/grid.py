"""Between mode amplitudes and a grid, one axis at a time.

The last axis goes first, and each slice across it is then finished before the next begins. So padding is transformed
only along the axes that need it, and a CPU never stores the whole padded grid.
"""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from functools import reduce

import numpy as np

from ....theory.basis.grids import FourierAxis, Grid, MatrixAxis
from ..ir.routine import Routine
from ..ir.views import ALL, Array, Gather, Index, Point, affine, depth_of, steps_of
from .dense import DenseLine
from .fourier import FourierLine

Local = Callable[[Array, Point], None]


def fourier_line(routine: Routine, grid: Grid, axis: int) -> FourierLine:
    layout = routine.layout
    crosses_lanes = axis == layout.lane_axis and not layout.transposes
    return FourierLine(routine, _fourier_axes(grid)[axis], layout.lanes if crosses_lanes else 1)


def _fourier_axes(grid: Grid) -> list[FourierAxis]:
    return [axis for axis in grid.transforms[0] if isinstance(axis, FourierAxis)]


def _padded_lines(routine: Routine, grid: Grid) -> list[FourierLine]:
    """The last axis, where there are the fewest lines, applies the factors of all."""
    *earlier, last = _fourier_axes(grid)
    bare = [FourierLine(routine, replace(axis, factors=np.ones(len(axis.factors))), 1) for axis in earlier]
    return [*bare, FourierLine(routine, last, 1, reduce(np.multiply.outer, [a.factors for a in earlier], np.ones(1)))]


class _SpectralLine:
    """An axis that stays among the modes."""

    def __init__(self, routine: Routine) -> None:
        self._routine = routine

    def expand(self, source: Array, target: Array, line: Point) -> None:
        with self._routine.loop(*source.shape) as index:
            self._routine.code(f"{target[index]} = {source[index]};")

    project = expand


def _lines(routine: Routine, grid: Grid, mask: np.ndarray) -> Sequence[FourierLine | DenseLine | _SpectralLine]:
    if not grid.transforms:
        return []
    if any(spectral := [grid.holds_modes(axis) for axis in range(mask.ndim - 1)]):
        return [_SpectralLine(routine) if own else fourier_line(routine, grid, a) for a, own in enumerate(spectral)]
    if _fourier_axes(grid):
        padded = grid.size > mask[0].size and not routine.layout.transposes
        return (
            _padded_lines(routine, grid) if padded else [fourier_line(routine, grid, a) for a in range(mask.ndim - 1)]
        )
    lines = []
    for axis, weights in enumerate(grid.weights):
        matrices = [own for axes in grid.transforms if isinstance(own := axes[axis], MatrixAxis)]
        reach = _reach(mask, axis)
        if routine.layout.transposes and axis == mask.ndim - 2:
            reach = routine.layout.fold_modes(reach).max(axis=-1)
        lines.append(DenseLine(routine, matrices, weights / weights.mean(), reach))
    return lines


def _reach(mask: np.ndarray, axis: int) -> np.ndarray:
    """How many oscillator modes along `axis` lie within the cut-off, for each component and mode of the earlier axes.

    Modes are read in pairs, so an odd one counts if the even one below it does.
    """
    paired = mask[np.ix_(np.arange(len(mask)), *(np.arange(length) // 2 * 2 for length in mask.shape[1:]))]
    return paired.reshape(*mask.shape[: axis + 2], -1).any(axis=-1).sum(axis=-1)


@contextmanager
def each_mode(routine: Routine, mask: np.ndarray, *arrays: Array) -> Iterator[tuple[Index, list[Array]]]:
    """Loops over the modes within `mask`. Gives a mode's number among them, and its element of each array."""
    transposes = routine.layout.transposes
    occupied = routine.layout.fold_modes(mask).any(axis=-1) if transposes else mask
    inside = np.argwhere(occupied)
    with routine.loop(len(inside)) as (n,):
        offsets = (
            affine((own.offset, 1), (routine.integer(inside @ np.array(own.strides, int), n), 1)) for own in arrays
        )
        number = n
        if transposes:
            number = gather = Gather.of(str(n), depth_of(n), steps_of(n))
            gather.entries = routine.layout.fold_modes((np.cumsum(mask).reshape(mask.shape) - 1) * mask)[occupied]
        yield number, [own.view(offset) for own, offset in zip(arrays, offsets, strict=True)]


class GridTransform:
    """Arrays are (component, *axes), and may be slices that lack some last axes."""

    def __init__(self, routine: Routine, grid: Grid, mask: np.ndarray) -> None:
        self._routine, self.shape = routine, routine.layout.folded(grid.shape)
        self._lines = _lines(routine, grid, mask)

    def expand_last(self, source: Array) -> Array:
        """`source` with its last axis taken to the grid."""
        if not self._lines:
            return source
        values = self._room_for(source)
        with self._routine.loop(*source.shape[:-1]) as index:
            self._lines[len(index) - 1].expand(source[index], values[index], index)
        return values

    def visit(self, source: Array | None, target: Array | None, local: Local) -> None:
        """Expands `source`, lets `local` change the components at each point, and projects them to `target`."""

        def each_point(line: Array, point: Point) -> None:
            with self._routine.loop(*line.shape[1:]) as index:
                local(line[(ALL, *index)], (*index, *point))

        self.visit_lines(source, target, each_point)

    def visit_lines(self, source: Array | None, target: Array | None, local: Local, point: Point = ()) -> None:
        """The same for whole lines along the first axis, (component, x). `local` is told the other indices."""
        amplitudes = source or target
        assert amplitudes is not None
        if not self.shape:  # a single mode is its own grid
            if source and target and source != target:
                with self._routine.loop(*source.shape) as index:
                    self._routine.code(f"{target[index]} = {source[index]};")
            local(target or amplitudes, point)
            return
        with self._routine.scope():
            values = self.expand_last(source) if source else self._room_for(amplitudes)
            if len(values.shape) == 2:
                local(values, point)
            else:
                with self._routine.loop(values.shape[-1]) as (i,):
                    part = values.at_last(i)
                    self.visit_lines(source and part, target and part, local, (i, *point))
            if target:
                with self._routine.loop(*target.shape[:-1]) as index:
                    self._lines[len(index) - 1].project(values[index], target[index], index)

    def _room_for(self, amplitudes: Array) -> Array:
        *leading, _ = amplitudes.shape
        return self._routine.temporary(self.shape[len(leading) - 1], *leading).transposed(
            *range(1, len(leading) + 1), 0
        )
