"""What a user writes: the spec's models, units and formulas, and the experiments that they resolve to."""

from .errors import InputError
from .loading import dump, load, locate
from .models import (
    Basis,
    Component,
    Coupling,
    CustomObservable,
    Evolve,
    GroundState,
    Imprint,
    Loss,
    Numerics,
    Observable,
    Pulse,
    Sampling,
    Spec,
    System,
    Trap,
)
from .schema import json_schema
from .study import Case, Study, SweepAxis, expand

__all__ = [
    "Basis",
    "Case",
    "Component",
    "Coupling",
    "CustomObservable",
    "Evolve",
    "GroundState",
    "Imprint",
    "InputError",
    "Loss",
    "Numerics",
    "Observable",
    "Pulse",
    "Sampling",
    "Spec",
    "Study",
    "SweepAxis",
    "System",
    "Trap",
    "dump",
    "expand",
    "json_schema",
    "load",
    "locate",
]
