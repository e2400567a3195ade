"""The two stages of each step of `cpu.damping`. Each follows an evaluation of the force, if it needs one."""

from functools import partial

import numpy as np

from ....theory.basis.grids import along
from ....theory.equations.dynamics import Dynamics
from ....theory.equations.primitives import Damping
from ....theory.expressions import Expression, variables
from ....theory.random import damping_stream
from ..ir.routine import Routine
from ..ir.tree import serial_loop
from ..ir.views import Array
from .nonlocal_force import every_mode, of_time
from .step import Step


def damping_stages(dynamics: Dynamics) -> dict[str, bool]:
    """The flag of each, and whether it needs the force."""
    numbered = enumerate(dynamics.dampings)
    return {f"DAMPING_{number}_{stage}": damping.has_hamiltonian for number, damping in numbered for stage in (0, 1)}


def write_dampings(routine: Routine, state: Array, force: Array, early: Array) -> None:
    """`early` keeps the drift of a first stage."""
    for number in range(len(routine.subject.dynamics.dampings)):
        _write_damping(routine, number, (state, force, early))


def _write_damping(routine: Routine, number: int, arrays: tuple[Array, ...]) -> None:
    modes, written = routine.subject.dynamics.modes, routine.subject.dynamics.dampings[number]

    def damping(step: Step) -> Damping:
        return step.dynamics.dampings[number]

    def offset(j: int, step: Step) -> Expression:
        return damping(step).offsets[j]

    def fixed_excess(step: Step) -> np.ndarray:
        """A constant offset is added here, in double precision."""
        constants = [0.0 if variables(formula) else formula for formula in damping(step).offsets]
        offsets = along(np.array(constants, float), 0, modes.mask.ndim)
        return offsets + step.dynamics.energies if written.has_hamiltonian else offsets

    def is_of(j: int, step: Step) -> np.ndarray:
        return along(1.0 * (np.arange(modes.components) == j), 0, modes.mask.ndim)

    for stage in (0, 1):
        with (
            routine.when(f"DAMPING_{number}_{stage}"),
            every_mode(routine, *arrays) as ((amplitude, force, early), table, site),
        ):
            moving = (j for j, formula in enumerate(written.offsets) if variables(formula))
            excess = [table(fixed_excess)]
            excess += [f"{table(partial(is_of, j))} * {of_time(routine, partial(offset, j))}" for j in moving]
            strength = of_time(routine, lambda step: damping(step).strength)
            pull = force if written.has_hamiltonian else "ZERO"
            lines = [
                f"const vec gamma = {strength} * {table(lambda step: damping(step).table)};",
                f"const vec excess = {' + '.join(excess)}, stiff = (excess + sqrt(excess * excess)) / 2;",
                "const vec z = gamma * row.span * stiff;",
                "const cvec weights = decay_weights(z);",
                f"const cvec drift = scale(add_scaled({pull}, {amplitude}, excess - stiff), -gamma * row.span);",
            ]
            if stage == 1:
                routine.code(*lines, f"{amplitude} = add_scaled({amplitude}, subtract(drift, {early}), weights.im);")
                continue
            lines.append(f"{early} = drift;")
            lines.append(f"{amplitude} = add_scaled({amplitude}, add_scaled(drift, {amplitude}, -z), weights.re);")
            if written.diffusion != 0:
                diffusion = of_time(routine, lambda step: damping(step).diffusion)
                counter = f"{site}, row.event, {damping_stream(number)} + pass, TRAJECTORY"
                draw = f"add_normals(&noise, 1, pass ? row.weights[1] : row.weights[0], key, {counter});"
                lines += ["cvec noise = ZERO;", *serial_loop("pass", "1 + (row.weights[1] != 0)", [draw])]
                spread = f"sqrt(gamma * {diffusion} * weights.re * (2 - z * weights.re))"
                lines.append(f"{amplitude} = add_scaled({amplitude}, noise, {spread});")
            routine.code(*lines)
