"""What a user writes: the spec's models, units and formulas, and the experiments that they resolve to."""

from .errors import InputError
from .io.loading import load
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

__all__ = [
    "Basis",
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
    "System",
    "Trap",
    "load",
]
