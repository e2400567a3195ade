"""What a user writes: the spec's models, units and formulas, and the experiments that they resolve to."""

from .errors import InputError
from .io.loading import load
from .models import (
    Basis,
    Component,
    Conversion,
    Coupling,
    CustomObservable,
    Evolve,
    GroundState,
    Imprint,
    Jump,
    LongRange,
    Loss,
    Numerics,
    Observable,
    Pulse,
    Reservoir,
    Sampling,
    Spin1,
    System,
    Trap,
)
from .study import Spec

__all__ = [
    "Basis",
    "Component",
    "Conversion",
    "Coupling",
    "CustomObservable",
    "Evolve",
    "GroundState",
    "Imprint",
    "InputError",
    "Jump",
    "LongRange",
    "Loss",
    "Numerics",
    "Observable",
    "Pulse",
    "Reservoir",
    "Sampling",
    "Spec",
    "Spin1",
    "System",
    "Trap",
    "load",
]
