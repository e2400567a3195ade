"""How settings are spelt in cache keys where that differs from their classes, so that stored stages stay in use.

A key holds the name of each class and its fields. The first release had other names, and a slot for each kind of term.
"""

from collections import defaultdict
from dataclasses import dataclass, fields
from typing import Any

from ...specs.canonical import Spelling
from ...specs.experiment import Expression, Powers, System, atoms_of
from ...stages.evolution.plan import SequencePlan
from ...stages.evolution.settings import EvolutionSettings
from ...stages.sampling.settings import SamplingSettings
from ...theory.equations.representation import MEAN_FIELD, WIGNER


@dataclass(frozen=True)
class Loss:
    powers: Powers
    kappa: Expression


@dataclass(frozen=True)
class Coupling:
    between: tuple[int, ...]
    rabi: Expression
    phase: Expression = 0.0


def released_spelling(instance: Any, changed: dict[str, Any]) -> Spelling:
    """`changed` holds the fields of a dataclass that are not at their defaults."""
    if isinstance(instance, System):
        return "System", _slots(instance)
    if isinstance(instance, SequencePlan) and instance.representation in (WIGNER.name, MEAN_FIELD.name):
        changed["quantum"] = changed.pop("representation") == WIGNER.name
        return "Program", changed
    if isinstance(instance, EvolutionSettings):
        changed |= {"program": changed.pop("plan"), "watch_shape": False}
    if isinstance(instance, SamplingSettings | EvolutionSettings):
        return "Settings", changed
    return type(instance).__name__, changed


def _slots(system: System) -> dict[str, Any]:
    matrix: list[list[Expression]] = [[0.0] * len(system.components) for _ in system.components]
    slots: dict[str, list[Any]] = defaultdict(list)
    for term in system.terms:
        atoms = atoms_of(term.operator.create)
        if term.symbol == "U":
            matrix[atoms[0]][atoms[1]] = matrix[atoms[1]][atoms[0]] = term.strength
        elif term.symbol == "Omega":
            slots["couplings"].append(Coupling(atoms + atoms_of(term.operator.annihilate), term.strength, term.phase))
        else:
            slots["terms"].append(term)
    for jump in system.jumps:
        if any(jump.operator.create):
            slots["jumps"].append(jump)
        else:
            slots["losses"].append(Loss(jump.operator.annihilate, jump.kappa))
    # A field that is added to the class later must count too.
    later = {field.name: getattr(system, field.name) for field in fields(system)[3:]}
    return {"components": system.components, "interactions": matrix, **slots} | {k: v for k, v in later.items() if v}
