"""Drawing the initial state, and pulses: the linear maps on mode amplitudes."""

import numpy as np

from ...theory.random import Stream
from ...theory.sampling.distribution import Distribution, LinearMap
from ...theory.stepping.pulses import Rotation
from .routine import Routine
from .schedules import serial_loop
from .views import Array


def write_draw(routine: Routine, distribution: Distribution) -> None:
    size = distribution.mean.size
    state, normals = routine.state(size), routine.temporary(size)
    with routine.loop(size) as (site,):
        routine.code(
            "cvec normal = ZERO;",
            f"add_normals(&normal, 1, 1, key, {site}, 0, {Stream.INITIAL}, trajectory);",
            f"{normals[site]} = normal;",
            f"{state[site]} = {routine.number(distribution.mean.astype(complex).ravel(), site)};",
        )
    for part in distribution.noise:
        _apply(routine, part, normals, state, accumulate=True)


def write_rotation(routine: Routine, rotation: Rotation) -> None:
    pulse, state = rotation.pulse, routine.state(routine.sizes["state"])
    first, second = rotation.first, rotation.second
    if routine.layout.lane_axis is not None:  # both components then have every mode
        first, second = (rows[:: routine.layout.lanes] // routine.layout.lanes for rows in (first, second))

    angles = routine.temporary()  # the angle and the phase, in turns
    noise = np.sqrt(2) * np.array([pulse.angle_noise, pulse.phase_noise]) / (2 * np.pi)
    counter = f"0, {routine.integer(rotation.event)}, {routine.integer(rotation.stream)}, trajectory"
    routine.code(
        "cvec normal = ZERO;",
        *([f"add_normals(&normal, 1, 1, key, {counter});"] if noise.any() else []),
        f"normal = complex_of(normal.re * {routine.number(noise[0])}, normal.im * {routine.number(noise[1])});",
        f"{angles} = add({routine.number(complex(pulse.angle, pulse.phase) / (2 * np.pi))}, normal);",
    )
    _change_basis(routine, rotation.before, state)
    if len(first):
        with routine.loop(len(first)) as (n,):
            a, b = state[routine.integer(first, n)], state[routine.integer(second, n)]
            routine.code(
                f"const cvec turn = phasor({angles}.re * {routine.number(rotation.strengths / 2, n)});",
                f"cvec a = {a}, b = {b};",
                f"rotate_pair(&a, &b, turn.re, scale(phasor(-{angles}.im), turn.im));",
                f"{a} = a; {b} = b;",
            )
    _change_basis(routine, rotation.after, state)


def _change_basis(routine: Routine, changes: tuple[LinearMap, ...], state: Array) -> None:
    if changes:
        copy = routine.temporary(*state.shape)
        with routine.loop(*state.shape) as index:
            routine.code(f"{copy[index]} = {state[index]};")
        for change in changes:
            _apply(routine, change, copy, state, accumulate=False)


def _apply(routine: Routine, linear: LinearMap, source: Array, target: Array, accumulate: bool) -> None:
    if not len(linear.rows):
        return
    with routine.loop(len(linear.rows)) as (row,):
        body = [f"const cvec value = {source[routine.integer(linear.columns, row, 'n')]};"]
        for matrix, value in ((linear.direct, "value"), (linear.conjugate, "conjugate(value)")):
            if matrix is not None:
                entry = routine.number(matrix.reshape((1,) * (2 - matrix.ndim) + matrix.shape), row, "n")
                body.append(f"sum = add(sum, {'multiply' if np.iscomplexobj(matrix) else 'scale'}({value}, {entry}));")
        result = target[routine.integer(linear.rows, row)]
        routine.code(
            f"cvec sum = {result if accumulate else 'ZERO'};",
            *serial_loop("n", linear.columns.shape[1], body),
            f"{result} = sum;",
        )
