"""The Runge-Kutta step of `cpu.runge_kutta`. Each row is one evaluation, so the transforms are compiled once."""

import numpy as np

from ...theory.equations.dynamics import Dynamics
from ...theory.stepping.time_steps import Steps
from .local_terms import LocalTerms
from .projected_jumps import jump_stages, write_jump_change
from .routine import Routine
from .rows import RowTable
from .step import Step
from .transforms import GridTransform, each_mode
from .views import Array, Point

# What follows each evaluation. `k` is its change, `state` the next argument, and `turned` means by half a step of E.
_UNITARY = {
    "FIRST": [
        "{middle} = {turned_state};",
        "k = {turned_k};",
        "{total} = add_scaled({middle}, k, splat(1) / 6);",
        "{state} = add_scaled({middle}, k, splat(1) / 2);",
    ],
    "SECOND": ["{total} = add_scaled({total}, k, splat(1) / 3);", "{state} = add_scaled({middle}, k, splat(1) / 2);"],
    "THIRD": ["{total} = add_scaled({total}, k, splat(1) / 3);", "k = add({middle}, k);", "{state} = {turned_k};"],
    "FOURTH": ["{state} = add_scaled({turned_total}, k, splat(1) / 6);"],
}
_HALF_STEPS = np.array([0, 1, 1, 2, 2, 2, 2, 2])  # when each evaluation falls


def _half_step(step: Step) -> np.ndarray:
    dynamics = step.dynamics
    return np.exp(-0.5j * step.size * (dynamics.energies[dynamics.modes.mask] + dynamics.frame))


def _frame_and_size(step: Step) -> np.ndarray:
    return np.array([-step.dynamics.frame, step.size])


def write(routine: Routine) -> None:
    dynamics: Dynamics = routine.subject.dynamics
    modes, local = dynamics.modes, LocalTerms(routine)
    state = routine.state(*modes.mask.shape)
    change, middle, total = (routine.temporary(*state.shape) for _ in range(3))
    noise = routine.temporary(*dynamics.grid.shape[::-1], len(dynamics.channels))

    def evaluate(values: Array, point: Point) -> None:
        with routine.when("UNITARY"):
            local.force(values, point)
        write_jump_change(routine, local, noise, values, point)

    with routine.rows():
        GridTransform(routine, dynamics.grid, modes.mask).visit(state, change, evaluate)
        # Only the modes within the cut-off are updated: that is the projector.
        for stage, statements in (_UNITARY | jump_stages(dynamics)).items():
            with routine.when(stage), each_mode(routine, modes.mask, state, change, middle, total) as (n, elements):
                names = dict(zip(("state", "change", "middle", "total"), map(str, elements), strict=True))
                start = [f"cvec k = {names['change']};"]
                if stage in _UNITARY:
                    for name in ("state", "total", "k"):
                        names[f"turned_{name}"] = routine.rotated(names.get(name, name), _half_step, n)
                    start += [
                        f"k = add_scaled(k, {names['state']}, {routine.number(_frame_and_size, 0)});",
                        f"k = scale(times_minus_i(k), {routine.number(_frame_and_size, 1)});",
                    ]
                routine.code(*start, *(statement.format(**names) for statement in statements))


def rows(dynamics: Dynamics, steps: Steps) -> RowTable:
    stages = [*_UNITARY, *jump_stages(dynamics)]
    step, stage = np.nonzero((steps.jump_spans > 0)[:, None] | (np.arange(len(stages)) < len(_UNITARY)))
    flags = {name: stage == number for number, name in enumerate(stages)}
    flags |= {"UNITARY": stage < len(_UNITARY), "JUMP": stage >= len(_UNITARY)}
    times = np.append(np.stack([steps.times(0), steps.times(0.5)], axis=1), steps.times(1)[-1])
    weights = np.stack([steps.main, steps.detail], 1)[step]
    return RowTable(flags, times, 2 * step + _HALF_STEPS[stage], steps.jump_spans[step], weights, steps.events[step])
