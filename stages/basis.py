"""The basis stage: which modes each component has."""

from collections.abc import Mapping
from dataclasses import fields

import numpy as np

from ..specs.experiment import Basis
from ..theory.basis.modes import Modes, select_modes
from . import Artifact, Context, Stage

_STORED = [field.name for field in fields(Modes) if field.init]


def read_modes(artifact: Artifact) -> Modes:
    return Modes(**{name: artifact[name] for name in _STORED})


def _compute(basis: Basis, _: Mapping[str, Artifact], context: Context) -> Artifact:
    modes = select_modes(basis)
    return {name: getattr(modes, name) for name in _STORED} | {"counts": np.array(modes.counts)}


BASIS = Stage("basis", 1, (), lambda experiment: experiment.basis, _compute)
