"""The operations that take no time: drawing the initial state, pulses and imprints.

Each writer returns the rows with which its routine is run.
"""

import math
from collections.abc import Sequence

import numpy as np

from ...theory.basis.grids import along
from ...theory.expressions import evaluate
from ...theory.random import Stream
from ...theory.sampling.distribution import Distribution, LinearMap
from ...theory.stepping.imprints import InstantOperation, PhaseImprint
from ...theory.stepping.pulses import TAYLOR_TERMS, LocalPulse, Rotation
from .butterflies import constant
from .layout import Schedule
from .routine import Routine
from .rows import RowTable
from .schedules import block, serial_loop
from .transforms import GridTransform, each_mode
from .views import Array, Point, Symbol, affine, flat_index

LAUNCH_PRODUCTS = 2**27  # of a dense matrix in one launch on a GPU, whose display would take a long one for a hang


def write_draw(routine: Routine, distribution: Distribution) -> RowTable:
    size = distribution.mean.size
    state, normals = routine.state(size), routine.temporary(size)
    with routine.loop(size) as (site,):
        routine.code(
            "cvec normal = ZERO;",
            f"add_normals(&normal, 1, 1, key, {site}, 0, {Stream.INITIAL}, trajectory);",
            f"{normals[site]} = normal;",
            f"{state[site]} = {routine.number(distribution.mean.astype(complex).ravel(), site)};",
        )
    layout, products = routine.layout, max(part.direct.size for part in distribution.noise)
    launches = math.ceil(products * layout.count / LAUNCH_PRODUCTS) if layout.schedule is Schedule.GPU else 1
    with routine.rows():
        for part in distribution.noise:
            _apply(routine, part, normals, state, accumulate=True, shares=launches)
    return RowTable(moments=np.zeros(launches, int), events=np.arange(launches))


def write_operation(routine: Routine, operation: InstantOperation) -> RowTable:
    if isinstance(operation, Rotation):
        return _write_rotation(routine, operation)
    return (
        _write_local_pulse(routine, operation)
        if isinstance(operation, LocalPulse)
        else _write_imprint(routine, operation)
    )


def _shot_angles(routine: Routine, operation: Rotation | LocalPulse, mean: complex) -> Array:
    """`mean` plus each trajectory's noise in the angle and, as the imaginary part, the phase. In turns."""
    pulse, angles = operation.pulse, routine.temporary()
    noise = np.sqrt(2) * np.array([pulse.angle_noise, pulse.phase_noise]) / (2 * np.pi)
    counter = f"0, {routine.integer(operation.event)}, {routine.integer(operation.stream)}, trajectory"
    routine.code(
        "cvec normal = ZERO;",
        *([f"add_normals(&normal, 1, 1, key, {counter});"] if noise.any() else []),
        f"normal = complex_of(normal.re * {routine.number(noise[0])}, normal.im * {routine.number(noise[1])});",
        f"{angles} = add({routine.number(mean / (2 * np.pi))}, normal);",
    )
    return angles


def _write_rotation(routine: Routine, rotation: Rotation) -> RowTable:
    state, first, second = routine.state(routine.sizes["state"]), rotation.first, rotation.second
    if routine.layout.lane_axis is not None:  # both components then have every mode
        first, second = (rows[:: routine.layout.lanes] // routine.layout.lanes for rows in (first, second))
    angles = _shot_angles(routine, rotation, complex(evaluate(rotation.pulse.angle), evaluate(rotation.pulse.phase)))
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
    return RowTable()


def _write_local_pulse(routine: Routine, operation: LocalPulse) -> RowTable:
    modes, grid, pair = operation.modes, operation.grid, operation.pulse.between
    state, noise = (
        routine.state(modes.components, *routine.layout.folded(modes.shape)),
        _shot_angles(routine, operation, 0j),
    )
    transform = GridTransform(routine, grid, modes.mask)

    def rotate(values: Array, point: Point) -> None:
        angle, phase = (routine.on_grid(own / (2 * np.pi), grid, *point) for own in (operation.angle, operation.phase))
        angle, (a, b) = f"({angle} + {noise}.re)", (values[j] for j in pair)
        # With a projector this is one factor of -i G in the series.
        turn = f"complex_of((vec)0, {angle} * {constant(np.pi)})" if modes.projected else f"phasor({angle} / 2)"
        routine.code(
            f"const cvec turn = {turn};",
            f"cvec a = {a}, b = {b};",
            f"rotate_pair(&a, &b, turn.re, scale(phasor(-{phase} - {noise}.im), turn.im));",
            f"{a} = a; {b} = b;",
        )

    if not modes.projected:
        transform.visit(state, state, rotate)
        return RowTable()
    term, change = routine.temporary(*state.shape), routine.temporary(*state.shape)
    with routine.rows():
        with routine.when("FIRST"), routine.loop(*state.shape) as index:
            routine.code(f"{term[index]} = {state[index]};")
        transform.visit(term, change, rotate)
        with each_mode(routine, _only(modes.mask, pair), state, term, change) as (_, (total, last, new)):
            routine.code(f"{last} = scale({new}, (vec)row.span);", f"{total} = add({total}, {last});")
    orders = np.tile(np.arange(1, TAYLOR_TERMS + 1), operation.parts)
    return RowTable({"FIRST": orders == 1}, moments=0 * orders, spans=1 / (orders * operation.parts))


def _write_imprint(routine: Routine, imprint: PhaseImprint) -> RowTable:
    modes, grid, j = imprint.modes, imprint.grid, imprint.component
    state = routine.state(modes.components, *routine.layout.folded(modes.shape))
    transform = GridTransform(routine, grid, modes.mask)

    def vacuum(point: Point) -> list[str]:
        if imprint.vacuum is None:
            return ["const cvec noise = ZERO;"]
        counter = f"{flat_index(point, grid.shape)}, {routine.integer(imprint.event)}, {Stream.IMPRINT}, trajectory"
        scaled = f"noise = scale(noise, {routine.on_grid(imprint.vacuum, grid, *point)});"
        return ["cvec noise = ZERO;", f"add_normals(&noise, 1, 1, key, {counter});", scaled]

    def fill(values: Array, point: Point) -> None:
        routine.code(*vacuum(point), *(f"{values[k]} = noise;" for k in range(modes.components)))

    def turn(values: Array, point: Point) -> None:
        factor = routine.on_grid(imprint.factor, grid, *point)
        routine.code(*vacuum(point), f"{values[j]} = multiply(add({values[j]}, noise), {factor});")

    if not modes.projected:
        transform.visit(state, state, turn)
        return RowTable()
    result, inside = routine.temporary(*state.shape), _only(modes.mask, (j,))
    if imprint.vacuum is not None:
        transform.visit(None, result, fill)
        with each_mode(routine, inside, state, result) as (_, (amplitude, own)):
            routine.code(f"{amplitude} = subtract({amplitude}, {own});")
    transform.visit(state, result, turn)
    with each_mode(routine, inside, state, result) as (_, (amplitude, own)):
        routine.code(f"{amplitude} = {own};")
    return RowTable()


def _only(mask: np.ndarray, components: Sequence[int]) -> np.ndarray:
    return mask & along(np.isin(np.arange(len(mask)), components), 0, mask.ndim)


def _change_basis(routine: Routine, changes: tuple[LinearMap, ...], state: Array) -> None:
    if changes:
        copy = routine.temporary(*state.shape)
        with routine.loop(*state.shape) as index:
            routine.code(f"{copy[index]} = {state[index]};")
        for change in changes:
            _apply(routine, change, copy, state, accumulate=False)


def _apply(
    routine: Routine, linear: LinearMap, source: Array, target: Array, accumulate: bool, shares: int = 1
) -> None:
    """With several `shares`, each row of the routine's table does one of them."""
    if not len(linear.rows):
        return
    share = math.ceil(len(linear.rows) / shares)
    with routine.loop(share) as (own,):
        row = affine((Symbol.of("row.event", -1), share * (shares > 1)), (own, 1))
        body = [f"const cvec value = {source[routine.integer(linear.columns, row, 'n')]};"]
        for matrix, value in ((linear.direct, "value"), (linear.conjugate, "conjugate(value)")):
            if matrix is not None:
                entry = routine.number(matrix.reshape((1,) * (2 - matrix.ndim) + matrix.shape), row, "n")
                body.append(f"sum = add(sum, {'multiply' if np.iscomplexobj(matrix) else 'scale'}({value}, {entry}));")
        result = target[routine.integer(linear.rows, row)]
        lines = [f"cvec sum = {result if accumulate else 'ZERO'};", *serial_loop("n", linear.columns.shape[1], body)]
        routine.code(*block(f"if ({row} < {len(linear.rows)})" if shares > 1 else "", [*lines, f"{result} = sum;"]))
