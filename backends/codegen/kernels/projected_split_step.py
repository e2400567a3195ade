"""The split step of `cpu.projected_split_step`. A row is one pass over the grid, so transforms are compiled once.

A unitary row adds the expansion of `addition` to the values that are `held` on the grid, takes the local flow there,
and projects its change. The kinetic step then only prepares the next `addition`.
"""

import numpy as np

from ....theory.equations.dynamics import Dynamics
from ....theory.stepping.time_steps import Steps
from ..ir.routine import Routine
from ..ir.rows import RowTable
from ..ir.views import ALL, Array, Point
from ..transforms.few_fields import step_transform
from ..transforms.grid import each_mode
from .local_flow import write_local_flow
from .local_terms import LocalTerms
from .projected_jumps import jump_stages, write_jump_change
from .step import Step


def _inside(step: Step) -> np.ndarray:
    return np.exp(-1j * step.size * step.dynamics.energies[step.dynamics.modes.mask])


def _outside(step: Step) -> np.ndarray:
    return -np.exp(-1j * step.size * step.dynamics.ceilings)


def _outside_by_mode(step: Step) -> np.ndarray:
    return _outside(step)[np.nonzero(step.dynamics.modes.mask)[0]]


def write(routine: Routine) -> None:
    dynamics: Dynamics = routine.subject.dynamics
    modes, grid, local = dynamics.modes, dynamics.grid, LocalTerms(routine)
    state, components = (
        routine.state(modes.components, *routine.layout.folded_modes(modes.shape)),
        range(modes.components),
    )
    addition, change = (routine.temporary(*state.shape) for _ in range(2))
    middle, total = (routine.temporary(*state.shape) if dynamics.has_jumps else state for _ in range(2))
    points = routine.layout.folded(grid.shape)
    held = routine.temporary(*points[::-1], modes.components).transposed(*range(modes.dimensions, -1, -1))
    noise = routine.temporary(*points[::-1], len(dynamics.channels))

    def add_to_held(values: Array, point: Point) -> None:
        fresh, turned, lines = routine.flag("FRESH"), routine.flag("TURNED"), []
        for j in components:
            old, new = str(held[(j, *point)]), str(values[j])
            kept = f"{turned} ? add_product({new}, {old}, {routine.number(_outside, j)}) : add({new}, {old})"
            lines.append(f"{old} = {new} = {fresh} ? {new} : {kept};")
        routine.code(*lines)

    def flow(line: Array, rest: Point) -> None:
        with routine.when("UNITARY"):
            with routine.loop(line.shape[1]) as (x,):
                add_to_held(line[ALL, x], (x, *rest))
            for flag, fraction in (("WHOLE", 1.0), ("HALF", 0.5)):
                with routine.when(flag):
                    write_local_flow(routine, local, held, (0, *rest), [0], fraction, jumps=False)
            with routine.loop(line.shape[1]) as (x,):
                routine.code(*(f"{line[j, x]} = subtract({held[(j, x, *rest)]}, {line[j, x]});" for j in components))
        if dynamics.has_jumps:
            with routine.loop(line.shape[1]) as (x,):
                write_jump_change(routine, local, noise, line[ALL, x], (x, *rest))

    with routine.loop(*state.shape) as index:
        routine.code(f"{addition[index]} = {state[index]};")
    with routine.rows():
        step_transform(routine, grid, modes.mask).visit_lines(addition, change, flow)
        with routine.when("UNITARY"), each_mode(routine, modes.mask, state, change, addition) as (n, (mode, k, added)):
            outside = routine.number(_outside_by_mode, n)
            routine.code(
                f"const cvec before = add({mode}, {k});",
                f"const cvec after = {routine.flag('TURNS')} ? {routine.rotated('before', _inside, n)} : before;",
                f"{mode} = after;",
                f"{added} = {routine.flag('TURNS')} ? subtract(after, multiply(before, {outside})) : after;",
            )
        stages = jump_stages(dynamics)
        for number, (stage, statements) in enumerate(stages.items(), 1):
            ending = "{addition} = subtract({state}, {middle});" if number == len(stages) else "{addition} = {state};"
            with (
                routine.when(stage),
                each_mode(routine, modes.mask, state, change, middle, total, addition) as (_, elements),
            ):
                names = dict(zip(("state", "change", "middle", "total", "addition"), map(str, elements), strict=True))
                routine.code(*(line.format(**names) for line in ("cvec k = {change};", *statements, ending)))


def rows(dynamics: Dynamics, steps: Steps) -> RowTable:
    """At each boundary between steps there is one flow, or a half, the stages of a jump step, and another half."""
    stages = list(jump_stages(dynamics))
    jumps = np.append(False, steps.jump_spans > 0)
    boundary, place = np.nonzero(jumps[:, None] | (np.arange(len(stages) + 2) == 0))
    is_unitary, is_last = (place == 0) | (place > len(stages)), boundary == len(steps)
    is_whole = ~jumps[boundary] & (boundary > 0) & ~is_last
    flags = {name: place == number for number, name in enumerate(stages, 1)} | {
        "UNITARY": is_unitary,
        "JUMP": ~is_unitary,
        "FRESH": boundary == 0,
        "TURNED": place == 0,
        "WHOLE": is_whole,
        # Nothing is left of a step after a jump step that ends the batch.
        "HALF": ~is_whole & ~(is_last & (place > 0)),
        "TURNS": ~is_last & (~jumps[boundary] | (place > len(stages))),
    }
    return RowTable.of_steps(flags, steps.boundaries(), boundary, steps, np.maximum(boundary - 1, 0))
