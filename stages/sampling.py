"""The sampling stage: the Gaussian Wigner distribution of the initial state."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, fields

import numpy as np
import psutil

from ..specs.experiment import Basis, Experiment, GroundState, ProfileFile, System
from ..theory.basis.modes import Modes
from ..theory.expressions import AXES, variables
from ..theory.random import seed_key
from ..theory.sampling.bogoliubov import occupied_groups
from ..theory.sampling.distribution import Distribution, LinearMap
from ..theory.sampling.initial_states import bogoliubov_noise, coherent_noise, excited_atoms, thermal_noise
from ..theory.sampling.sectors import REAL_BYTES
from . import Artifact, Context, Stage
from .basis import read_modes

DEPLETION = 0.1  # excited atoms over condensed ones, past which Bogoliubov theory is doubtful


@dataclass(frozen=True)
class Settings:
    state: str
    seed: int
    # Thermal and Bogoliubov states only.
    temperature: float = 0.0
    system: System | None = None
    atoms: tuple[float, ...] | float = ()


def read_distribution(artifact: Artifact) -> Distribution:
    noise = tuple(LinearMap(**part) for part in artifact["noise"])
    return Distribution(artifact["mean"], noise, (int(artifact["key"][0]), int(artifact["key"][1])))


def working_memory(experiment: Experiment) -> int:
    """About how many bytes the stage needs at its peak.

    What only the ground state can show (a uniform system that clumps, a current) is checked again before allocating.
    """
    basis, ground_state, sampling = experiment.basis, experiment.ground_state, experiment.sampling
    components, box = len(basis.masses), math.prod(basis.shape)
    plain = 48 * components * box
    if sampling.state != "bogoliubov" and not (sampling.state == "thermal" and sampling.temperature):
        return plain
    atoms = ground_state.atoms
    occupied = [j for j in range(components) if not isinstance(atoms, tuple) or atoms[j]]
    sparse = plain + 480 * len(occupied) ** 2 * box
    if _is_uniform(basis, ground_state, occupied, interacting=sampling.state == "bogoliubov"):
        return sparse
    counts = [_mode_count(basis, j) for j in occupied]
    apart = sampling.state == "thermal" and not ground_state.system.couplings
    return sparse + REAL_BYTES * (sum(count**2 for count in counts) if apart else sum(counts) ** 2)


def _is_uniform(basis: Basis, ground_state: GroundState, occupied: list[int], interacting: bool) -> bool:
    """Whether the modes of the basis are already those of the excitations, up to mixing k with -k."""
    system = ground_state.system
    formulas = [system.components[j].potential for j in occupied]
    formulas += [formula for coupling in system.couplings for formula in (coupling.rabi, coupling.phase)]
    if interacting:
        formulas += [p for p in ground_state.profiles if p is not None and not isinstance(p, ProfileFile)]
    if any(variables(formula) & set(AXES) for formula in formulas):
        return False
    traps = {j: system.components[j].trap for j in occupied}
    if basis.kind != "harmonic":
        return not any(trap and any(trap.frequencies) for trap in traps.values())
    alike = len({(basis.masses[j], basis.traps[j]) for j in occupied}) == 1
    free = not (interacting and any(system.interactions[j][k] for j in occupied for k in occupied))
    return free and (alike or not system.couplings) and all(trap == basis.traps[j] for j, trap in traps.items())


def _mode_count(basis: Basis, j: int) -> int:
    """The modes within a component's cut-off; all those in the box where counting would itself take much memory."""
    cutoff, shape = basis.cutoffs[j], basis.shape
    if cutoff is None or not shape or math.prod(shape[:-1]) + shape[-1] > 10**6:
        return math.prod(shape)
    levels = [
        basis.traps[j].frequencies[axis] * (np.arange(count) + 0.5)
        if basis.kind == "harmonic"
        else (2 * np.pi * (np.arange(count) - count // 2) / basis.box[axis]) ** 2 / (2 * basis.masses[j])
        for axis, count in enumerate(shape)
    ]
    room = cutoff * (1 + 1e-9) - np.ravel(sum(np.ix_(*levels[:-1])))
    return int(np.searchsorted(np.sort(levels[-1]), room, side="right").sum())


def _settings(experiment: Experiment) -> Settings:
    sampling, ground_state = experiment.sampling, experiment.ground_state
    if sampling.state in ("coherent", "mean_field"):
        return Settings(sampling.state, sampling.seed)
    return Settings(sampling.state, sampling.seed, sampling.temperature, ground_state.system, ground_state.atoms)


def _noise(settings: Settings, modes: Modes, mean: np.ndarray) -> list[LinearMap]:
    if settings.system is None:
        return coherent_noise(modes) if settings.state == "coherent" else []
    memory = psutil.virtual_memory().available
    with np.errstate(under="ignore"):
        groups = occupied_groups(modes, settings.system, settings.atoms, mean)
        if settings.state == "thermal":
            return thermal_noise(modes, settings.system, groups, settings.temperature, memory)
        return bogoliubov_noise(modes, settings.system, groups, mean, settings.temperature, memory)


def _depletion_warnings(noise: list[LinearMap], mean: np.ndarray) -> list[str]:
    excited, condensed = excited_atoms(noise), np.vdot(mean, mean).real
    if not excited > DEPLETION * condensed > 0:
        return []
    return [
        f"The Bogoliubov state has {excited:.4g} excited atoms beside {condensed:.4g} condensed ones. The theory needs "
        "far fewer, so the state will not be stationary: lower sampling.temperature or the interactions."
    ]


def _compute(settings: Settings, upstream: Mapping[str, Artifact], context: Context) -> Artifact:
    mean = upstream["ground_state"]["amplitudes"]
    noise = _noise(settings, read_modes(upstream["basis"]), mean)
    return {
        "mean": mean,
        "noise": [{field.name: getattr(part, field.name) for field in fields(part)} for part in noise],
        "key": np.array(seed_key(settings.seed)),
        "warnings": _depletion_warnings(noise, mean) if settings.state == "bogoliubov" else [],
    }


SAMPLING = Stage("sampling", 1, ("basis", "ground_state"), _settings, _compute)
