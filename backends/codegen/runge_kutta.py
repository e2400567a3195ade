"""The Runge-Kutta step of `cpu.runge_kutta`. Each row is one evaluation, so the transforms are compiled once."""

import numpy as np

from ...theory.equations.dynamics import Dynamics
from ...theory.stepping.steppers import jump_method
from ...theory.stepping.time_steps import Steps
from .butterflies import constant
from .local_terms import LocalTerms
from .routine import Routine
from .rows import RowTable
from .transforms import GridTransform, each_mode
from .views import Array, Point

# What follows each evaluation. `k` is the change, `half_step` the modes' rotation, and `state` the next argument.
_UNITARY = {
    "FIRST": [
        "{middle} = multiply({state}, half_step);",
        "k = multiply(k, half_step);",
        "{total} = add_scaled({middle}, k, (vec)1 / 6);",
        "{state} = add_scaled({middle}, k, (vec)1 / 2);",
    ],
    "SECOND": ["{total} = add_scaled({total}, k, (vec)1 / 3);", "{state} = add_scaled({middle}, k, (vec)1 / 2);"],
    "THIRD": ["{total} = add_scaled({total}, k, (vec)1 / 3);", "{state} = multiply(add({middle}, k), half_step);"],
    "FOURTH": ["{state} = add_scaled(multiply({total}, half_step), k, (vec)1 / 6);"],
}
_HALF_STEPS = np.array([0, 1, 1, 2, 2, 2, 2, 2])  # when each evaluation falls


def _jump_stages(dynamics: Dynamics) -> dict[str, list[str]]:
    method, stages = jump_method(dynamics), {}
    for n, (weight, advance) in enumerate(zip(method.weights, method.advances, strict=True)):
        stages[f"JUMP_{n}"] = [
            *(["{middle} = {state};", "{total} = {state};"] if n == 0 else []),
            f"{{total}} = add_scaled({{total}}, k, {constant(weight)});",
            f"{{state}} = add_scaled({{middle}}, k, {constant(advance)});" if advance else "{state} = {total};",
        ]
    return stages if dynamics.has_jumps else {}


def write(routine: Routine, dynamics: Dynamics, size: float) -> None:
    modes, local = dynamics.modes, LocalTerms(routine, dynamics)
    state = routine.state(*modes.mask.shape)
    change, middle, total = (routine.temporary(*state.shape) for _ in range(3))
    noise = routine.temporary(*dynamics.grid.shape[::-1], len(dynamics.channels))
    half = np.exp(-0.5j * size * (dynamics.energies + dynamics.frame))

    def evaluate(values: Array, point: Point) -> None:
        with routine.when("UNITARY"):
            local.force(values, point)
        for flag in ("NEW_NOISE", "SAME_NOISE") if dynamics.has_jumps else ():
            with routine.when(flag):
                local.jump_change(values, point, noise[point[::-1]], draw=flag == "NEW_NOISE")

    with routine.rows():
        GridTransform(routine, dynamics.grid, modes.mask).visit(state, change, evaluate)
        # Only the modes within the cut-off are updated: that is the projector.
        for stage, statements in (_UNITARY | _jump_stages(dynamics)).items():
            with routine.when(stage), each_mode(routine, modes.mask, state, change, middle, total) as (n, elements):
                names = dict(zip(("state", "change", "middle", "total"), elements, strict=True))
                start = [f"cvec k = {names['change']};"]
                if stage in _UNITARY:
                    start += [
                        f"const cvec half_step = {routine.number(half[modes.mask], n)};",
                        f"k = add_scaled(k, {names['state']}, {routine.number(-dynamics.frame)});",
                        f"k = scale(times_minus_i(k), {routine.number(size)});",
                    ]
                routine.code(*start, *(statement.format(**names) for statement in statements))


def rows(dynamics: Dynamics, steps: Steps) -> RowTable:
    stages = [*_UNITARY, *_jump_stages(dynamics)]
    step, stage = np.nonzero((steps.jump_spans > 0)[:, None] | (np.arange(len(stages)) < len(_UNITARY)))
    flags = {name: stage == number for number, name in enumerate(stages)}
    flags |= {
        "UNITARY": stage < len(_UNITARY),
        "NEW_NOISE": stage == len(_UNITARY),
        "SAME_NOISE": stage > len(_UNITARY),
    }
    times = np.append(np.stack([steps.times(0), steps.times(0.5)], axis=1), steps.times(1)[-1])
    weights = np.stack([steps.main, steps.detail], 1)[step]
    return RowTable(flags, times, 2 * step + _HALF_STEPS[stage], steps.jump_spans[step], weights, steps.events[step])
