"""The sampling stage: the Gaussian Wigner distribution of the initial state, and its first few samples.

Evolution draws the others as it needs them, so that they are never all stored.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass, fields

import numpy as np

from ..backends.machine import available_memory
from ..backends.protocol import Backend
from ..backends.registry import open_with_doubles
from ..specs.experiment import Experiment, GroundState, ProfileFile, System, atoms_of
from ..theory.arrays import Arrays
from ..theory.basis.modes import Modes
from ..theory.basis.selection import read_modes, select_modes
from ..theory.equations.dynamics import system_dynamics
from ..theory.equations.master_equation import MasterEquation
from ..theory.equations.representation import MEAN_FIELD
from ..theory.features.in_space import is_spatial
from ..theory.random import seed_key
from ..theory.sampling.bogoliubov import occupied_groups
from ..theory.sampling.distribution import Distribution, LinearMap
from ..theory.sampling.initial_states import bogoliubov_noise, coherent_noise, excited_atoms, thermal_noise
from ..theory.sampling.sectors import REAL_BYTES
from . import Artifact, Context, Stage

DEPLETION = 0.1  # excited atoms over condensed ones, past which Bogoliubov theory is doubtful
KEPT_SAMPLES, KEPT_VALUES = 8, 2**17  # of a larger field, only one is kept


@dataclass(frozen=True)
class SamplingSettings:
    state: str
    seed: int
    # Thermal and Bogoliubov states only.
    temperature: float = 0.0
    system: System | None = None
    atoms: tuple[float, ...] | float = ()
    hold: str = "populations"


def read_distribution(artifact: Artifact) -> Distribution:
    noise = tuple(LinearMap(**part) for part in artifact["noise"])
    return Distribution(artifact["mean"], noise, (int(artifact["key"][0]), int(artifact["key"][1])))


def working_memory(experiment: Experiment) -> int:
    """About how many bytes the stage needs at its peak.

    What only the ground state can show (a uniform system that clumps, a current) is checked again before allocating.
    """
    modes, state, sampling = select_modes(experiment.basis), experiment.ground_state, experiment.sampling
    plain = 48 * modes.size
    if sampling.state != "bogoliubov" and not (sampling.state == "thermal" and sampling.temperature):
        return plain
    exchanges = any(not term.operator.is_diagonal for term in state.system.terms)
    involved = [j for j in range(modes.components) if exchanges or not isinstance(state.atoms, tuple) or state.atoms[j]]
    sparse = plain + 480 * len(involved) ** 2 * math.prod(modes.shape)
    if _is_uniform(modes, state, involved, interacting=sampling.state == "bogoliubov"):
        return sparse
    counts = [int(modes.counts[j]) for j in involved]
    apart = sampling.state == "thermal" and not exchanges
    return sparse + REAL_BYTES * (sum(count**2 for count in counts) if apart else sum(counts) ** 2)


def _is_uniform(modes: Modes, state: GroundState, involved: list[int], interacting: bool) -> bool:
    """Whether the modes of the basis are already those of the excitations, up to mixing k with -k."""
    terms = MasterEquation.of(modes, state.system).terms
    terms = tuple(
        own
        for own in terms
        if set(atoms_of(own.operator.powers)) <= set(involved) and (interacting or own.operator.order == 2)
    )
    formulas = [formula for term in terms for formula in (term.strength, term.phase)]
    formulas += [own for own in state.profiles if interacting and own is not None and not isinstance(own, ProfileFile)]
    if any(map(is_spatial, formulas)):
        return False
    one_body = all(term.operator.order == 2 and sum(term.operator.create) == 1 for term in terms)
    return modes.homogeneous or (
        one_body and all(modes.same_functions(*atoms_of(term.operator.powers)) for term in terms)
    )


def _settings(experiment: Experiment) -> SamplingSettings:
    sampling, state = experiment.sampling, experiment.ground_state
    if sampling.state in ("coherent", "mean_field"):
        return SamplingSettings(sampling.state, sampling.seed)
    return SamplingSettings(sampling.state, sampling.seed, sampling.temperature, state.system, state.atoms, state.hold)


def _noise(settings: SamplingSettings, modes: Modes, mean: np.ndarray, arrays: Arrays) -> list[LinearMap]:
    if settings.system is None:
        return coherent_noise(modes) if settings.state == "coherent" else []
    with np.errstate(under="ignore"):
        dynamics, memory = system_dynamics(modes, settings.system, MEAN_FIELD), available_memory()
        groups = occupied_groups(dynamics, mean, not isinstance(settings.atoms, tuple) or settings.hold == "conserved")
        if settings.state == "thermal":
            return thermal_noise(dynamics, groups, settings.temperature, memory, arrays)
        return bogoliubov_noise(dynamics, groups, mean, settings.temperature, memory, arrays)


def _depletion_warnings(noise: list[LinearMap], mean: np.ndarray) -> list[str]:
    excited, condensed = excited_atoms(noise), np.vdot(mean, mean).real
    if not excited > DEPLETION * condensed > 0:
        return []
    return [
        f"The Bogoliubov state has {excited:.4g} excited atoms beside {condensed:.4g} condensed ones. The theory needs "
        "far fewer, so the state will not be stationary: lower sampling.temperature or the interactions."
    ]


def draw_samples(backend: Backend, modes: Modes, distribution: Distribution, first: int, count: int) -> np.ndarray:
    ensemble = backend.ensemble(modes, distribution, count, "double")
    ensemble.start(first, count)
    return ensemble.amplitudes()


def _compute(settings: SamplingSettings, upstream: Mapping[str, Artifact], context: Context) -> Artifact:
    backend, modes = open_with_doubles(context.backend), read_modes(upstream["basis"])
    mean, key = upstream["ground_state"]["amplitudes"], seed_key(settings.seed)
    noise = _noise(settings, modes, mean, backend.arrays)
    count = KEPT_SAMPLES if noise and KEPT_SAMPLES * modes.size <= KEPT_VALUES else 1
    return {
        "mean": mean,
        "noise": [{field.name: getattr(part, field.name) for field in fields(part)} for part in noise],
        "key": np.array(key),
        "samples": draw_samples(backend, modes, Distribution(mean, tuple(noise), key), 0, count),
        "warnings": _depletion_warnings(noise, mean) if settings.state == "bogoliubov" else [],
        "devices": [backend.description],
    }


SAMPLING = Stage("sampling", 1, ("basis", "ground_state"), _settings, _compute, lambda _: False)
