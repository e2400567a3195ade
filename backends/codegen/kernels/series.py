"""A Chebyshev series in a linear force, as `theory.sampling.series` defines it. Each row applies the force once.

The work arrays carry the recurrence from one piece of the series to the next.
"""

import numpy as np

from ....theory.sampling.series import ChebyshevSeries
from ..ir.routine import Routine
from ..ir.rows import RowTable
from ..transforms.grid import GridTransform
from .local_terms import LocalTerms
from .nonlocal_force import add_nonlocal_force, every_mode
from .step import Step


def write_series(routine: Routine) -> None:
    dynamics = routine.subject.dynamics
    modes = dynamics.modes
    state = routine.state(modes.components, *routine.layout.folded(modes.shape))
    force, current, previous, total = (routine.temporary(*state.shape) for _ in range(4))
    with routine.rows():
        with (
            routine.when("FIRST"),
            every_mode(routine, state, current, previous, total) as ((initial, now, before, summed), _, _),
        ):
            routine.code(f"{now} = {initial};", f"{before} = {summed} = ZERO;")
        GridTransform(routine, dynamics.grid, modes.mask).visit(state, force, LocalTerms(routine).force)
        add_nonlocal_force(routine, state, force)
        with routine.when("INNER"), every_mode(routine, state, force) as ((initial, k), table, _):
            routine.code(f"{initial} = times_minus_i(add_scaled({k}, {initial}, {table(_energies)}));")
        with (
            routine.when("OUTER"),
            every_mode(routine, state, force, current, previous, total) as (
                (initial, k, now, before, summed),
                table,
                _,
            ),
        ):
            routine.code(
                f"const cvec plain = add_scaled({k}, {initial}, {table(_energies)}), last = {now};",
                f"const cvec image = {routine.flag('SQUARED')} ? complex_of(-plain.im, plain.re) : plain;",
                "const cvec next = add_scaled(scale(image, splat(row.weights[0])), last, splat(row.weights[1]));",
                f"{initial} = {now} = subtract(next, {before});",
                f"{before} = last;",
                f"{summed} = add_scaled({summed}, last, splat(row.span));",
            )
        with routine.when("LAST"), every_mode(routine, state, total) as ((initial, summed), _, _):
            routine.code(f"{initial} = {summed};")


def _energies(step: Step) -> np.ndarray:
    return step.dynamics.energies


def series_rows(series: ChebyshevSeries, piece: range) -> RowTable:
    each = 1 + series.squared
    term, place = np.divmod(row := np.arange(each * piece.start, each * piece.stop), each)
    flags = {"INNER": place < each - 1, "OUTER": place == each - 1, "SQUARED": np.full(len(term), series.squared)}
    flags |= {"FIRST": row == 0, "LAST": row == each * len(series.coefficients) - 1}
    weights = np.outer(1 + (term > 0), series.to_unit_interval)
    return RowTable(flags, moments=0 * term, spans=series.coefficients[term], weights=weights)
