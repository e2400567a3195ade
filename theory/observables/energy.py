"""The mean of the Hamiltonian in force at each sample."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ...specs.experiment import Basis, Observable, atoms_of
from ...specs.formula.constants import HBAR
from ..basis.modes import Modes
from ..equations.master_equation import MasterEquation
from ..equations.representation import Representation
from ..statistics.ordering import combine, normal_product
from ..statistics.probes import Probe, Term
from .estimator import Estimator, RunData
from .recording import Recording
from .request import Request


def request(observable: Observable, basis: Basis) -> Request:
    return Request("energy", recorder, ordering=observable.ordering, readout=observable.readout)


def recorder(
    request: Request, modes: Modes, equation: MasterEquation, representation: Representation
) -> dict[str, Recording]:
    """H / hbar, as the part that is diagonal in the modes and the part that is local in space."""

    diagonal = (
        replace(term, weight=term.weight * (modes.energies[j] + offset))
        for j, offset in enumerate(equation.offsets)
        for term in representation.normal_product((j,), (j,), modes, modes.mode_grid)
    )
    return {
        "modes": Recording((Probe(modes.mode_grid, combine(diagonal)),)),
        "local": Recording((Probe(equation.grid, combine(_local_terms(equation, representation))),)),
    }


def _local_terms(equation: MasterEquation, representation: Representation) -> Iterator[Term]:
    """A probe takes the real part, so a term and its adjoint are twice the term."""
    grid = equation.grid
    vacuum = representation.vacuum_densities(equation.modes, grid)
    for term in equation.terms:
        operator = term.operator
        unit = grid.cell ** (operator.order / 2 - 1) * (1 if operator.is_diagonal else 2)
        coefficient = equation.coefficient(term).scaled(unit)
        for part in normal_product(atoms_of(operator.create), atoms_of(operator.annihilate), vacuum):
            for weight, factor in ((coefficient.static, 1.0), *coefficient.moving):
                yield replace(part, weight=part.weight * weight, factor=factor)


def energy(observable: Observable, data: RunData) -> Estimator:
    records = data.record + "modes", data.record + "local"
    hbar = 1.0 if data.natural_units else HBAR
    return Estimator(
        records,
        lambda chunk: np.concatenate([chunk[name] for name in records], axis=-1),
        lambda statistics: hbar * statistics.mean.sum(axis=-1),
        units="1" if data.natural_units else "J",
        least_scale=lambda statistics: hbar * np.abs(statistics.mean).sum(axis=-1),  # the parts may cancel
    )
