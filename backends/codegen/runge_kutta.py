"""The Runge-Kutta step of `cpu.runge_kutta`. Each row is one evaluation, so the transforms are compiled once."""

import numpy as np

from ...theory.equations.dynamics import Dynamics
from ...theory.stepping.time_steps import Steps
from .launcher import RowTable
from .local_terms import LocalTerms
from .routine import Routine
from .transforms import GridTransform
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
_LOSS = {
    "PREDICT": ["{middle} = add_scaled({state}, k, (vec)1 / 2);", "{state} = add({state}, k);"],
    "CORRECT": ["{state} = add_scaled({middle}, k, (vec)1 / 2);"],
}
_HALF_STEPS = np.array([0, 1, 1, 2, 2, 2])  # when each evaluation falls


def write(routine: Routine, dynamics: Dynamics, size: float) -> None:
    modes, local = dynamics.modes, LocalTerms(routine, dynamics)
    state = routine.state(*modes.mask.shape)
    change, middle, total = (routine.temporary(*state.shape) for _ in range(3))
    noise = routine.temporary(*dynamics.grid.shape[::-1], len(dynamics.channels))
    half = np.exp(-0.5j * size * (dynamics.energies + dynamics.frame))
    inside = np.argwhere(modes.mask)

    def evaluate(values: Array, point: Point) -> None:
        with routine.when("UNITARY"):
            local.hamiltonian(values, point)
        for stage in _LOSS if dynamics.decays else ():
            with routine.when(stage):
                local.loss_change(values, point, noise[point[::-1]], draw=stage == "PREDICT")

    with routine.rows():
        GridTransform(routine, dynamics.grid, modes.mask).visit(state, change, evaluate)
        # Only the modes within the cut-off are updated: that is the projector.
        for stage, statements in (_UNITARY | _LOSS if dynamics.decays else _UNITARY).items():
            with routine.when(stage), routine.loop(len(inside)) as (n,):
                arrays = {"state": state, "change": change, "middle": middle, "total": total}
                names = {
                    name: Array(array.buffer, f"{array.offset} + {routine.integer(inside @ array.strides, n)}", (), ())
                    for name, array in arrays.items()
                }
                start = [f"cvec k = {names['change']};"]
                if stage in _UNITARY:
                    start += [
                        f"const cvec half_step = {routine.number(half[modes.mask], n)};",
                        f"k = add_scaled(k, {names['state']}, {routine.number(-dynamics.frame)});",
                        f"k = scale(times_minus_i(k), {routine.number(size)});",
                    ]
                routine.code(*start, *(statement.format(**names) for statement in statements))


def rows(dynamics: Dynamics, steps: Steps) -> RowTable:
    stages = [*_UNITARY, *_LOSS]
    step, stage = np.nonzero((steps.loss_spans > 0)[:, None] | (np.arange(len(stages)) < len(_UNITARY)))
    flags = {name: stage == number for number, name in enumerate(stages)}
    flags |= {"UNITARY": stage < len(_UNITARY)}
    times = steps.start + steps.size / 2 * np.arange(2 * len(steps) + 1)
    weights = np.stack([steps.main, steps.detail], 1)[step]
    return RowTable(flags, times, 2 * step + _HALF_STEPS[stage], steps.loss_spans[step], weights, steps.events[step])
