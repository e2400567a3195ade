"""The ground state stage: the mean field from which trajectories start."""

from collections.abc import Callable, Mapping

import numpy as np

from ..backends import BackendChoice, open_backend, resolve_backend
from ..specs.experiment import GroundState
from ..theory.equations.dynamics import Dynamics, system_dynamics
from ..theory.ground_state.imaginary_time import Relaxation, Stationary
from ..theory.ground_state.initial_guess import first_guesses, from_profiles, thomas_fermi
from . import Artifact, Context, Stage
from .basis import read_modes


def _compute(settings: GroundState, upstream: Mapping[str, Artifact], context: Context) -> Artifact:
    report = None if context.executor.remote else lambda fraction: context.progress("imaginary time", fraction, 1)
    return context.executor.submit(_find, settings, upstream["basis"], context.backend, report).result()


def _find(
    settings: GroundState, basis: Artifact, choice: BackendChoice, report: Callable[[float], None] | None
) -> Artifact:
    modes = read_modes(basis)
    dynamics = system_dynamics(modes, settings.system, quantum=False)
    relaxes = settings.method == "imaginary_time" and np.any(settings.atoms)
    if settings.method == "profile":
        starts = [from_profiles(modes, settings.profiles, settings.atoms)]
    elif settings.method == "thomas_fermi" and np.any(settings.atoms):
        starts = [thomas_fermi(modes, settings.system, settings.atoms)]
    else:
        starts = first_guesses(modes, settings.system, settings.atoms)

    # Closed forms are host arithmetic, and so is a single mode with its numbers fixed. The tolerance needs doubles.
    on_host = not relaxes or (not modes.dimensions and isinstance(settings.atoms, tuple))
    backend = open_backend(BackendChoice("cpu") if on_host else resolve_backend(choice, "single")[0])
    if not backend.has_doubles:
        backend = open_backend(BackendChoice("cpu"))

    relaxation = Relaxation(dynamics, settings.atoms, starts[0])
    workspace = backend.workspace(dynamics, relaxation.preconditioner)
    if relaxes:
        found = [relaxation.relax(workspace, start, report or (lambda _: None)) for start in starts]
        state = _lowest(found, dynamics)
    else:
        state = relaxation.assess(workspace, starts[0])
    return {
        "amplitudes": _with_fixed_phase(state.amplitudes, dynamics) if relaxes else state.amplitudes,
        "chemical_potentials": state.chemical_potentials,
        "residual": state.residual,
        "iterations": state.iterations,
        "devices": [backend.description],
    }


def _lowest(states: list[Stationary], dynamics: Dynamics) -> Stationary:
    """The first, unless another is lower by more than rounding. E = sum of mu N, less the interaction energy."""

    def energy(state: Stationary) -> float:
        densities = dynamics.densities(state.amplitudes)
        pairs = densities * np.tensordot(dynamics.interactions, densities, 1) * dynamics.grid.volumes()
        numbers = np.sum(np.abs(state.amplitudes.reshape(len(densities), -1)) ** 2, axis=1)
        return float(state.chemical_potentials @ numbers - pairs.sum() / (2 * dynamics.grid.cell))

    if len(states) == 1:
        return states[0]
    energies = np.array([energy(state) for state in states])
    return states[int(np.argmax(energies <= energies.min() + 1e-9 * np.abs(energies).max()))]


def _with_fixed_phase(amplitudes: np.ndarray, dynamics: Dynamics) -> np.ndarray:
    """Couplings leave one overall phase free: make the first well-filled component real and positive."""
    if not dynamics.couplings:
        return amplitudes
    sums = np.array([dynamics.grid.expand(part, j).sum() for j, part in enumerate(amplitudes)])
    return amplitudes * np.exp(-1j * np.angle(sums[np.argmax(np.abs(sums) >= 0.01 * np.abs(sums).max())]))


GROUND_STATE = Stage("ground_state", 1, ("basis",), lambda experiment: experiment.ground_state, _compute, True)
