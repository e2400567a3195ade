"""The split step of `cpu.split_step`, in one pass over memory a step.

The kinetic propagator is a product over the axes, so the axes fall into two sets that take turns:

    ... Ka) (Kb N Kb) (Ka N Ka) (Kb ...

Each bracket touches one tile of the grid at a time, a line or a plane, which stays in the nearest cache.
"""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from ...theory.equations.dynamics import Dynamics
from ...theory.stepping.time_steps import Steps
from .layout import Schedule
from .local_terms import INTERLEAVED, LocalTerms
from .routine import Routine
from .rows import RowTable
from .transforms import GridTransform, fourier_line
from .views import ALL, Array, Point, affine


def write(routine: Routine, dynamics: Dynamics, size: float) -> None:
    modes = dynamics.modes
    shape = routine.layout.folded(modes.shape)
    state = routine.state(modes.components, *shape)

    def drift(duration: float) -> None:
        with routine.loop(*state.shape) as index:
            factor = routine.on_grid(np.exp(-1j * duration * dynamics.energies), modes.mode_grid, *index)
            routine.code(f"{state[index]} = multiply({state[index]}, {factor});")

    drift(size / 2)
    if not shape:
        with routine.rows():
            if dynamics.energies.any():
                with routine.when("LATER"):
                    drift(size)
            _local_step(routine, dynamics, size, state, (), [])
    else:
        values = routine.temporary(*shape, modes.components).transposed(len(shape), *range(len(shape)))
        transform, components = GridTransform(routine, dynamics.grid, modes.mask), range(modes.components)
        transform.visit(
            state, None, lambda own, at: routine.code(*(f"{values[(j, *at)]} = {own[j]};" for j in components))
        )
        with routine.rows():
            for flag, axes in zip(("EVEN", "ODD"), _axis_sets(shape), strict=False):
                with routine.when(flag):
                    _sweep(routine, dynamics, size, values, axes)
        transform.visit(
            None, state, lambda own, at: routine.code(*(f"{own[j]} = {values[(j, *at)]};" for j in components))
        )
    drift(size / 2)


def rows(dynamics: Dynamics, steps: Steps) -> RowTable:
    index = np.arange(len(steps))
    odd = (index % 2 == 1) & (dynamics.modes.dimensions > 1)
    flags = {"EVEN": ~odd, "ODD": odd, "LATER": index > 0, "EARLIER": index < index[-1], "JUMP": steps.jump_spans > 0}
    return RowTable(
        flags, steps.times(0.5), index, steps.jump_spans, np.stack([steps.main, steps.detail], 1), steps.events
    )


def _axis_sets(shape: tuple[int, ...]) -> list[list[int]]:
    """The longest axis alone, and the others together."""
    longest = max(range(len(shape)), key=lambda axis: (shape[axis], axis))
    others = [axis for axis in range(len(shape)) if axis != longest]
    return [[longest], others] if others else [[longest]]


def _sweep(routine: Routine, dynamics: Dynamics, size: float, values: Array, axes: list[int]) -> None:
    components, *shape = values.shape

    def kinetic(tile: Array) -> None:
        for position, axis in enumerate(axes, 1):
            factors = np.exp(-1j * size * np.stack([dynamics.axis_energies(j, axis) for j in range(components)]))
            with routine.loop(*tile.shape[:position], *tile.shape[position + 1 :]) as index:
                line = tile[(*index[:position], ALL, *index[position:])]
                fourier_line(routine, dynamics.grid, axis).convolve(line, factors, index[0])

    with routine.loop(*(1 if axis in axes else length for axis, length in enumerate(shape))) as corner:
        tile = values[(ALL, *(ALL if axis in axes else index for axis, index in enumerate(corner)))]
        with routine.when("LATER"):
            kinetic(tile)
        _local_step(routine, dynamics, size, values, corner, axes)
        if len(shape) > 1:
            with routine.when("EARLIER"):
                kinetic(tile)


def _local_step(
    routine: Routine, dynamics: Dynamics, size: float, values: Array, corner: Point, axes: list[int]
) -> None:
    """On the tile that spans `axes` from `corner`. Each term has its own loop, which is short enough to overlap."""
    local = LocalTerms(routine, dynamics)
    components, *shape = values.shape

    next_tile = min((step for axis, step in enumerate(values.strides[1:]) if step and axis not in axes), default=0)

    @contextmanager
    def points(together: int = 1) -> Iterator[list[Point]]:
        """Loops over the tile, up to `together` neighbours at a time."""
        run = max(n for n in range(1, together + 1) if shape[axes[-1]] % n == 0) if axes else 1
        runs = [run if axis == axes[-1] else 1 for axis in range(len(shape))]
        with routine.loop(*(shape[axis] // runs[axis] if axis in axes else 1 for axis in range(len(shape)))) as free:
            yield [
                tuple(
                    affine((start, 1), (own, step), (n % step, 1))
                    for start, own, step in zip(corner, free, runs, strict=True)
                )
                for n in range(run)
            ]

    def turn_phase() -> None:
        durations = [size / 2] if dynamics.mixing else [size, size / 2][: 1 + dynamics.has_jumps]
        with points(1 if routine.layout.schedule is Schedule.GPU else max(1, INTERLEAVED // components)) as several:
            local.turn_phase(values, several, durations, next_tile)

    def at_each_point(needed: Any, write: Callable[..., None], *arguments: Any) -> None:
        if needed:
            with points() as (point,):
                write(values[(ALL, *point)], point, *arguments)

    at_each_point(dynamics.rotations, local.couple, size / 2, False)
    turn_phase()
    at_each_point(dynamics.mixing, local.mix, [size, size / 2][: 1 + dynamics.has_jumps])
    if dynamics.has_jumps:
        with routine.when("JUMP"):
            at_each_point(True, local.jump_step)
            at_each_point(dynamics.mixing, local.mix, [size / 2])
            if not dynamics.mixing:
                turn_phase()
    if dynamics.mixing:
        turn_phase()
    at_each_point(dynamics.rotations, local.couple, size / 2, True)
