"""What evolution reads of a spec, and the version of its numbers for that spec."""

import math
from dataclasses import dataclass, field, fields, is_dataclass, replace
from typing import Any

import numpy as np

from ...specs.experiment import AXES, Evolve, Experiment, Imprint, Pulse, variables
from ...theory.basis.selection import select_modes
from ...theory.equations.master_equation import MasterEquation
from ...theory.equations.representation import representation_of
from ...theory.observables.registry import requests
from ...theory.stepping.time_steps import LARGE_FIELD
from ..sampling.settings import SamplingSettings, sampling_settings
from .precision import FEWEST_TRAJECTORIES, LEAST_WORK
from .timeline import SequencePlan


@dataclass(frozen=True)
class EvolutionSettings:
    plan: SequencePlan
    trajectories: int
    step: float | None
    tolerance: float | None  # only where it chooses the step or the precision
    watch_shape: bool  # whether a position or a width must meet it too
    check_step: bool
    is_stirred: bool = False  # if so, the mean field is watched even when the step is not checked
    # The key of the sampling stage holds these. Workers need them to prepare a state that is no stored Gaussian.
    sampling: SamplingSettings = field(default=SamplingSettings("coherent", 0), compare=False)


def plan_of(experiment: Experiment) -> SequencePlan:
    systems = [item.system for item in experiment.sequence if isinstance(item, Evolve)]
    numerics, representation = experiment.numerics, representation_of(experiment.sampling).name
    first = systems[0] if systems else experiment.system
    return SequencePlan(
        experiment.sequence,
        first,
        representation,
        requests(experiment),
        _precision(experiment),
        numerics.keep_fields,
        numerics.stepper,
    )


def _precision(experiment: Experiment) -> str:
    """Where `auto` is sure to mean double, it shares its stored work with `double`."""
    numerics, trajectories = experiment.numerics, experiment.sampling.trajectories
    if numerics.precision == "auto" and representation_of(experiment.sampling).is_doubled:
        return "double"
    if numerics.precision != "auto" or numerics.step is None:
        return numerics.precision
    segments = (item for item in experiment.sequence if isinstance(item, Evolve))
    steps = sum(max(own.sample_count, own.duration / numerics.step) for own in segments)
    work = trajectories * steps * math.prod(select_modes(experiment.basis).position_shape) * len(experiment.names)
    is_noisy = representation_of(experiment.sampling).stochastic and trajectories >= FEWEST_TRAJECTORIES
    return "auto" if is_noisy and work >= LEAST_WORK else "double"


def evolution_settings(experiment: Experiment) -> EvolutionSettings:
    numerics, plan = experiment.numerics, plan_of(experiment)
    tolerance = numerics.tolerance if numerics.step is None or plan.precision == "auto" else None
    watch_shape = numerics.step is None and any(o.kind in ("position", "width") for o in experiment.observables)
    trajectories = experiment.sampling.trajectories
    return EvolutionSettings(
        plan,
        trajectories,
        numerics.step,
        tolerance,
        watch_shape,
        numerics.check_step,
        _is_stirred(experiment),
        sampling_settings(experiment),
    )


def evolution_version(experiment: Experiment) -> int:
    """Version 1 could step over a formula's features, sample it too coarsely, or miss atoms that left the basis.

    Version 2 chose shorter steps, drifted in single precision, and checked a large field on more trajectories.
    Version 3 could scramble a moving formula of several axes, for a few trajectories on a lattice, and always checked
    a large mean field at half the step. Version 4 kept every large field's steps below the resonance.
    """
    modes, plan = select_modes(experiment.basis), plan_of(experiment)
    names = _names_in([plan.first_system, *{own.system for own in plan.segments}])
    is_large, moves = modes.size >= LARGE_FIELD, "t" in names and len(names.intersection(AXES)) > 1
    is_doubled = representation_of(experiment.sampling).is_doubled
    may_pass_resonance = is_large and experiment.numerics.step is None and not is_doubled
    if not modes.projected and (moves or may_pass_resonance):
        return 5 if may_pass_resonance else 4
    if experiment.numerics.step is None or _precision(experiment) != "double" or is_large:
        return 3
    return 2 if _is_stirred(experiment) else 1


def _names_in(item: Any) -> set[str]:
    """Every word in some settings, among which are the variables of their formulas."""
    if is_dataclass(item):
        item = [getattr(item, own.name) for own in fields(item)]
    if isinstance(item, tuple | list):
        return set().union(*map(_names_in, item))
    return {item} if isinstance(item, str) else set()


def _is_stirred(experiment: Experiment) -> bool:
    """False for a gas that stays in the trap in which it was made, with nothing else that has a shape."""
    modes, prepared = select_modes(experiment.basis), experiment.ground_state
    filled = np.broadcast_to(np.asarray(prepared.atoms) > 0, modes.components)
    traps = {own.trap for own, has_atoms in zip(prepared.system.components, filled, strict=True) if has_atoms}
    readouts = (own.readout for own in experiment.observables)
    for item in (Evolve(0.0, 1, plan_of(experiment).first_system), *experiment.sequence, *readouts):
        if isinstance(item, Imprint) or (isinstance(item, Pulse) and item.variables):
            return True
        if isinstance(item, Evolve):
            if not item.system.is_local or item.system.reservoir:
                return True
            untrapped = replace(
                item.system,
                components=tuple(replace(own, trap=modes.own_trap(j)) for j, own in enumerate(item.system.components)),
            )
            formulas = MasterEquation.of(modes, item.system if modes.projected else untrapped).formulas
            if any(map(variables, formulas)) or not {own.trap for own in item.system.components} <= traps:
                return True
    is_released = prepared.method == "profile" or any(variables(own.potential) for own in prepared.system.components)
    return bool(modes.dimensions) and is_released
