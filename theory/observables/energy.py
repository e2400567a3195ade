"""The mean of the Hamiltonian in force at each sample."""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ...specs.experiment import Basis, Observable, atoms_of
from ...specs.formula.constants import HBAR
from ..basis.modes import Modes
from ..equations.master_equation import MasterEquation
from ..equations.nonlocal_force import NonlocalForce
from ..equations.representation import Representation
from ..statistics.ordering import combine, normal_product
from ..statistics.probes import Probe, Term
from .angular_momentum import angular_momentum_probes
from .densities import density_probe
from .estimator import Estimator, RunData
from .recording import Recording
from .request import Request
from .views import View


def request(observable: Observable, basis: Basis) -> Request:
    return Request("energy", recorder, ordering=observable.ordering, readout=observable.readout)


def recorder(
    request: Request, modes: Modes, equation: MasterEquation, representation: Representation
) -> dict[str, Recording]:
    """H / hbar, as the part that is diagonal in the modes, and the rest."""
    force = NonlocalForce.of(equation, representation)
    diagonal = [
        replace(term, weight=term.weight * (equation.energies[j] + offset))
        for j, offset in enumerate(equation.offsets)
        for term in representation.normal_product((j,), (j,), modes, modes.mode_grid)
    ]
    local = Probe(equation.grid, combine(_local_terms(equation, representation)))
    return {
        "modes": Recording((Probe(modes.mode_grid, combine(diagonal)),)),
        "local": _with_nonlocal(local, force, representation) if force else Recording((local,)),
    }


def _with_nonlocal(local: Probe, force: NonlocalForce, representation: Representation) -> Recording:
    """Long-range energies are summed on the host, from the densities and from each strength at that time."""
    modes, grid, parts = force.modes, force.grid, [local]
    for own in force.spectral:
        terms = representation.normal_product((own.component,), (own.component,), modes, modes.mode_grid)
        parts.append(
            Probe(modes.mode_grid, tuple(replace(t, weight=t.weight * own.table, factor=own.strength) for t in terms))
        )
    for probe in angular_momentum_probes(modes, -np.ones(modes.components), representation) if force.rotation else ():
        parts.append(replace(probe, terms=tuple(replace(term, factor=force.rotation) for term in probe.terms)))
    view, unit = View(modes, "position", grid, (), ()), 1 / math.prod(modes.shape)
    strengths = [Probe(modes.mode_grid, (Term(unit, factor=own.strength),)) for own in force.convolutions]
    densities = [density_probe(view, (j,), representation) for j in range(modes.components * bool(strengths))]

    def total(*measured: np.ndarray) -> np.ndarray:
        energy = np.sum(measured[: len(parts)], axis=0)
        if strengths:
            sizes = [float(own[0]) for own in measured[len(parts) : -len(densities)]]
            atoms = np.stack(measured[-len(densities) :]) * grid.cell
            energy += np.sum(atoms * force.convolved(atoms, sizes), axis=(0, *range(2, atoms.ndim))) / 2
            for own, size in zip(force.convolutions, sizes, strict=True):
                exchanged = atoms[own.pair[0]].reshape(len(energy), -1).sum(axis=1)
                energy += size * (own.exchange * exchanged + own.vacuum_energy)
        return energy[:, None]

    return Recording((*parts, *strengths, *densities), derive=total)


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
