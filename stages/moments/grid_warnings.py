"""Warnings that the basis, and not the physics, shaped a result: aliased formulas, and an arrested collapse."""

import math
from dataclasses import replace

import numpy as np

from ...specs.experiment import GroundState, System
from ...theory.basis.modes import Modes
from ...theory.equations.master_equation import MasterEquation
from ...theory.features.aliasing import ActingFormula, Shape, acting_terms, aliasing_error, sufficient_points
from ...theory.ground_state.virial import compression_slope, fast_share
from ..evolution.records import Records

HELD_BY_BASIS = 0.01  # of the kinetic energy: how far an attractive gas may miss the virial theorem
AS_NARROW_AS_A_CELL = 0.05  # of `fast_share`


def aliasing_warnings(
    modes: Modes, state: GroundState, resting: System | None, start: np.ndarray, records: Records, tolerance: float
) -> list[str]:
    """One for each kind of formula whose detail the basis cannot hold. `start` is the initial mean field."""
    if not modes.dimensions:
        return []
    cases: list[tuple[float, ActingFormula, np.ndarray | None]] = []
    for system in filter(None, [state.system if state.method == "imaginary_time" else None, resting]):
        equation = MasterEquation.of(modes, replace(system, jumps=()))
        if not equation.is_polynomial:
            cases += [
                (aliasing_error(modes, own, start), own, start) for own in acting_terms(equation, start, 0.0, math.inf)
            ]
    for j, profile in enumerate(state.profiles):
        if isinstance(profile, tuple | str):
            grid = modes.product_grid
            own = ActingFormula("ground_state.profile", (Shape(profile, 1.0, grid, modes.projected),), (j,))
            cases.append((aliasing_error(modes, own, None), own, None))
    for _, watched in records.watched():
        for found in watched.get("aliasing", {}).values():
            cases.append(
                (found["error"], ActingFormula.from_text(found["formula"], modes.position_grid), found["amplitudes"])
            )
    worst = {case[1].name: case for case in sorted(cases, key=lambda case: case[0]) if case[0] > tolerance}
    return [_aliasing_warning(modes, *case, tolerance) for case in worst.values()]


def _aliasing_warning(
    modes: Modes, error: float, acting: ActingFormula, amplitudes: np.ndarray | None, tolerance: float
) -> str:
    smooth = "smooth its sharp edges, for instance with tanh"
    if modes.projected:
        problem, mend = "has more detail than the modes resolve", f"Raise {modes.limiting_keys}, or {smooth}"
    else:
        problem, points = "is finer than the grid, and aliases", sufficient_points(modes, acting, amplitudes, tolerance)
        mend = f"Set `basis.points` to {list(points)}" if points else f"No practical `basis.points` would do: {smooth}"
    name = acting.name if "." in acting.name else acting.name.capitalize()
    return f"{name} {problem}, which may change results by {float(f'{100 * min(error, 1):.2g}'):g}%. {mend}."


def collapse_warnings(modes: Modes, state: GroundState, amplitudes: np.ndarray) -> list[str]:
    """A true ground state loses no energy when it is compressed. One that only the basis holds up does."""
    system = state.system
    attractive = any(
        term.operator.order > 2 and isinstance(term.strength, float) and term.strength < 0 for term in system.terms
    )
    may_collapse = (attractive or system.long_range) and not any(own.dispersion for own in system.components)
    if not (may_collapse and modes.dimensions and state.method == "imaginary_time" and amplitudes.any()):
        return []
    if system.is_local and compression_slope(modes, system, amplitudes) > -HELD_BY_BASIS:
        return []
    if not system.is_local and fast_share(modes, amplitudes) < AS_NARROW_AS_A_CELL:
        return []
    return [
        f"This {'attractive ' * attractive}gas would shrink further than the basis lets it, so it is probably past "
        "collapse and has no ground state. "
        f"Use fewer atoms or less attraction, or raise {modes.limiting_keys} to see if it settles."
    ]
