"""The two stages of `theory.stepping.growth`. Each follows an evaluation of the force."""

from functools import partial

import numpy as np

from ....theory.basis.grids import along
from ....theory.expressions import Expression, variables
from ....theory.random import Stream
from ..ir.routine import Routine
from ..ir.tree import serial_loop
from ..ir.views import Array
from .nonlocal_force import every_mode, of_time
from .step import Step

GROWTH_STAGES = ("GROWTH_0", "GROWTH_1")


def write_growth(routine: Routine, state: Array, force: Array, early: Array) -> None:
    """`early` keeps the drift of the first stage."""
    dynamics = routine.subject.dynamics
    modes, reservoir = dynamics.modes, dynamics.reservoir

    def is_of(j: int, step: Step) -> np.ndarray:
        return np.broadcast_to(along(1.0 * (np.arange(modes.components) == j), 0, modes.mask.ndim), modes.mask.shape)

    def potential(j: int, step: Step) -> Expression:
        return step.dynamics.reservoir.chemical_potentials[j] or 0.0  # type: ignore[union-attr]

    def fixed_excess(step: Step) -> np.ndarray:
        """A constant chemical potential is taken off here, in double precision."""
        constants = [0.0 if variables(own := potential(j, step)) else own for j in range(modes.components)]
        return step.dynamics.energies - along(np.array(constants), 0, modes.mask.ndim)

    for stage in GROWTH_STAGES:
        with routine.when(stage), every_mode(routine, state, force, early) as ((own, k, kept), table, site):
            moving = (j for j in range(modes.components) if variables(potential(j, routine.subject)))
            excess = [
                table(fixed_excess),
                *(f"{table(partial(is_of, j))} * {of_time(routine, partial(potential, j))}" for j in moving),
            ]
            gamma = of_time(routine, lambda step: step.dynamics.reservoir.gamma)
            lines = [
                f"const vec gamma = {gamma} * {table(lambda step: step.dynamics.reservoir_mask)};",
                f"const vec excess = {' - '.join(excess)}, stiff = (excess + sqrt(excess * excess)) / 2;",
                "const vec z = gamma * row.span * stiff;",
                "const cvec weights = decay_weights(z);",
                f"const cvec drift = scale(add_scaled({k}, {own}, excess - stiff), -gamma * row.span);",
            ]
            if stage == GROWTH_STAGES[1]:
                routine.code(*lines, f"{own} = add_scaled({own}, subtract(drift, {kept}), weights.im);")
                continue
            lines += [f"{kept} = drift;", f"{own} = add_scaled({own}, add_scaled(drift, {own}, -z), weights.re);"]
            if reservoir.temperature != 0:
                temperature = of_time(routine, lambda step: step.dynamics.reservoir.temperature)
                counter = f"{site}, row.event, {Stream.RESERVOIR} + pass, TRAJECTORY"
                draw = f"add_normals(&noise, 1, pass ? row.weights[1] : row.weights[0], key, {counter});"
                lines += ["cvec noise = ZERO;", *serial_loop("pass", "1 + (row.weights[1] != 0)", [draw])]
                spread = f"sqrt(gamma * {temperature} * weights.re * (2 - z * weights.re))"
                lines.append(f"{own} = add_scaled({own}, noise, {spread});")
            routine.code(*lines)
