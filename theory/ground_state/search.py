"""The initial mean field by any method. Imaginary time runs from as many starts as the energy's shape needs."""

from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np

from ...specs.conservation import conserved_numbers
from ...specs.experiment import GroundState, System
from ..basis.grids import along
from ..basis.modes import Modes
from ..equations.dynamics import Dynamics, system_dynamics
from ..equations.representation import MEAN_FIELD
from ..errors import RunError
from . import imaginary_time
from .coarse_grid import coarser, refined
from .constraints import Constraints
from .imaginary_time import ImaginaryTime, Preconditioner, Stationary, Workspace
from .shapes import amplitudes_of, from_profiles, normalised, populations
from .starts import RANDOM_STARTS, further_starts, has_one_minimum, random_start, smooth_start, vortex_starts
from .thomas_fermi import thomas_fermi

SURVEY_TOLERANCE = 1e-6  # enough to rank the starts: the energy's error is its square
SURVEY_SHARE = 0.9  # of the work
COARSE_TOLERANCE = 1e-5
TIE = 1e-9  # of the energy scale for each atom

OpenWorkspace = Callable[[Dynamics, Preconditioner], Workspace]


def find_ground_state(
    modes: Modes, settings: GroundState, workspace_for: OpenWorkspace, report: Callable[[float], None]
) -> Stationary:
    """`report` is told the fraction that is done, with residuals on a logarithmic scale."""
    constraints, components = Constraints.of(settings), settings.system.components
    # The energy of a fixed number changes nothing, and a hyperfine splitting would leave few digits for the rest.
    firsts = (constraints.weights != 0).argmax(axis=1)
    shifts = [
        components[j].energy / row[j] for j, row in zip(firsts, constraints.weights, strict=True)
    ] @ constraints.weights
    shifted = tuple(replace(own, energy=own.energy - shift) for own, shift in zip(components, shifts, strict=True))
    state = _find(
        modes,
        replace(settings, system=replace(settings.system, components=shifted)),
        constraints,
        workspace_for,
        report,
    )
    return replace(state, chemical_potentials=state.chemical_potentials + shifts)


def _find(
    modes: Modes,
    settings: GroundState,
    constraints: Constraints,
    workspace_for: OpenWorkspace,
    report: Callable[[float], None],
) -> Stationary:
    system = settings.system
    dynamics = system_dynamics(modes, system, MEAN_FIELD)
    relaxes = settings.method == "imaginary_time" and constraints.filled.any()
    if settings.method == "profile":
        start = normalised(from_profiles(modes, settings.profiles), settings.atoms, constraints.weights[0])
    elif settings.method == "thomas_fermi" and constraints.filled.any():
        start = thomas_fermi(modes, system, tuple(constraints.start))
    elif relaxes and dynamics.equation.is_polynomial and has_one_minimum(system, constraints.filled):
        start = _start_from_coarser(modes, system, constraints, workspace_for)
    else:
        start = smooth_start(modes, system, constraints)
    solver = ImaginaryTime(dynamics, constraints, start)
    workspace = workspace_for(dynamics, solver.preconditioner)
    if not relaxes:
        return replace(solver.relax(workspace, start, np.inf), amplitudes=start)

    def relax(guess: np.ndarray, tolerance: float, begin: float, share: float) -> Stationary:
        def progress(residual: float) -> None:
            report(begin + share * float(np.clip(np.log(residual + 1e-300) / np.log(tolerance), 0, 1)))

        return solver.relax(workspace, guess, tolerance, progress)

    def survey(starts: list[np.ndarray], begin: float, share: float) -> list[Stationary]:
        each = share / max(len(starts), 1)
        return [relax(own, SURVEY_TOLERANCE, begin + n * each, each) for n, own in enumerate(starts)]

    surveyed, done = 0, 0.0
    if not has_one_minimum(system, constraints.filled):
        rotation = system.rotation if isinstance(system.rotation, float) and not _is_ideal(system) else 0.0
        done, plain = SURVEY_SHARE, SURVEY_SHARE * (0.07 if rotation else 1)
        found = survey([start, *_starts(dynamics, system, constraints, workspace_for)], 0, plain)
        if rotation:
            still = amplitudes_of(modes, list(np.abs(modes.position_grid.fields(found[0].amplitudes))))
            found += survey(list(vortex_starts(modes, rotation, still)), plain, done - plain)
        start, surveyed = _lowest(found, solver, dynamics).amplitudes, sum(own.iterations for own in found)
    state = relax(start, imaginary_time.TOLERANCE, done, 1 - done)
    if not solver.has_converged(state):
        raise RunError(
            f"The ground state did not converge: its residual is {state.residual:.1e} after {state.iterations} "
            "iterations. Lower a potential's highest walls, or give ground_state.profile or ground_state.method."
        )
    return replace(
        state, amplitudes=_with_fixed_phases(state.amplitudes, dynamics), iterations=surveyed + state.iterations
    )


def _start_from_coarser(
    modes: Modes, system: System, constraints: Constraints, workspace_for: OpenWorkspace
) -> np.ndarray:
    """For a smooth trap and one minimum, where half the points cannot lead to another state."""
    if (coarse := coarser(modes)) is None:
        return smooth_start(modes, system, constraints)
    start, dynamics = (
        _start_from_coarser(coarse, system, constraints, workspace_for),
        system_dynamics(coarse, system, MEAN_FIELD),
    )
    solver = ImaginaryTime(dynamics, constraints, start)
    found = solver.relax(workspace_for(dynamics, solver.preconditioner), start, COARSE_TOLERANCE)
    return normalised(refined(found.amplitudes, modes), tuple(populations(start)))


def _is_ideal(system: System) -> bool:
    return not system.long_range and all(term.operator.order == 2 for term in system.terms)


def _starts(
    dynamics: Dynamics, system: System, constraints: Constraints, workspace_for: OpenWorkspace
) -> Iterator[np.ndarray]:
    modes = dynamics.modes
    one_body = replace(system, terms=tuple(term for term in system.terms if term.operator.order == 2), long_range=())
    if one_body != system and not (
        system.rotation and has_one_minimum(replace(system, rotation=0.0), constraints.filled)
    ):
        yield from further_starts(modes, system, constraints)
    if one_body == system or not (dynamics.couplings or any(dynamics.equation.dispersions)):
        yield random_start(modes, system, constraints, RANDOM_STARTS)
        return
    # A coupling or a dispersion can favour a momentum that an interacting gas, caught in its current, would not find.
    start, ideal = (
        random_start(modes, one_body, constraints, RANDOM_STARTS),
        system_dynamics(modes, one_body, MEAN_FIELD),
    )
    solver = ImaginaryTime(ideal, constraints, start)
    yield solver.relax(workspace_for(ideal, solver.preconditioner), start, 1e-4).amplitudes


def _lowest(states: list[Stationary], solver: ImaginaryTime, dynamics: Dynamics) -> Stationary:
    """The first, unless another is lower by more than rounding."""
    energies = np.array([dynamics.mean_field_energy(state.amplitudes) for state in states])
    best = states[int(np.nanargmin(energies))]
    tie = TIE * solver.scale(best.chemical_potentials) * populations(best.amplitudes).sum() + 1e-14 * abs(
        np.nanmin(energies)
    )
    return states[int(np.argmax(energies <= np.nanmin(energies) + tie))]


def _with_fixed_phases(amplitudes: np.ndarray, dynamics: Dynamics) -> np.ndarray:
    """Each conserved number leaves a phase free. They make the first well-filled components real and positive."""
    norms, flat = populations(amplitudes), amplitudes.reshape(len(amplitudes), -1)
    charges = np.array(conserved_numbers((term.operator for term in dynamics.equation.terms), len(norms))).reshape(
        -1, len(norms)
    )
    chosen: list[int] = []
    for least in (1e-4 * norms.max(), 1e-16 * norms.max()):
        for j in np.flatnonzero(norms > least).tolist():
            if np.linalg.matrix_rank(charges[:, [*chosen, j]]) > len(chosen):
                chosen.append(j)
    phases = []
    for j in chosen:
        field, sizes = dynamics.modes.position_grid.expand(amplitudes[j], j), np.abs(flat[j])
        # A current has no mean field, and its fullest mode stands in.
        is_plain = abs(field.sum()) > 0.01 * np.abs(field).sum()
        phases.append(np.angle(field.sum() if is_plain else flat[j, np.argmax(sizes > 0.99 * sizes.max())]))
    angles = np.linalg.lstsq(charges[:, chosen].T, np.array(phases), rcond=None)[0] @ charges
    return amplitudes * along(np.exp(-1j * angles), 0, amplitudes.ndim)
