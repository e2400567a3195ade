"""The basis stage: which modes each component has, and the tables of their energies, functions and vacuum density."""

from collections.abc import Mapping

from ..backends.registry import open_with_doubles
from ..specs.experiment import Basis
from ..theory.basis.selection import select_modes, stored_form
from . import Artifact, Context, Stage, one_by_one


def _compute(basis: Basis, _: Mapping[str, Artifact], context: Context) -> Artifact:
    backend = open_with_doubles(context.backend)
    return stored_form(select_modes(basis), backend.arrays) | {"devices": [backend.description]}


BASIS = Stage("basis", 1, (), lambda experiment: experiment.basis, one_by_one(_compute), lambda _: False)
