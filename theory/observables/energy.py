"""The mean of the Hamiltonian in force at each sample."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ...specs.experiment import Basis, Expression, Observable, System
from ...specs.formula.constants import HBAR
from ..basis.modes import Modes
from ..equations.dynamics import extra_potential, integration_grid
from ..expressions import evaluate, product, variables
from ..statistics.ordering import combine, normal_product
from ..statistics.probes import Probe, Term
from .estimator import Estimator, Scene
from .recording import Recording
from .request import Request, vacuum_densities


def request(observable: Observable, basis: Basis) -> Request:
    return Request("energy", ordering=observable.ordering, readout=observable.readout)


def recorder(request: Request, modes: Modes, system: System, corrected: bool) -> dict[str, Recording]:
    """H / hbar, as the part that is diagonal in the modes and the part that is local in space."""
    occupied = vacuum_densities(modes, modes.mode_grid, corrected)
    diagonal = (
        term
        for j, component in enumerate(system.components)
        for term in _times(normal_product((j,), (j,), occupied), modes.energies[j] + component.energy)
    )
    grid = integration_grid(modes, system)
    local = _local_terms(modes, system, vacuum_densities(modes, grid, corrected))
    return {
        "modes": Recording((Probe(modes.mode_grid, combine(diagonal)),)),
        "local": Recording((Probe(grid, combine(local)),)),
    }


def _local_terms(modes: Modes, system: System, vacuum: list[np.ndarray]) -> Iterator[Term]:
    for j in range(modes.components):
        yield from _times(normal_product((j,), (j,), vacuum), 1.0, extra_potential(modes, system, j))
        for k in range(j, modes.components):
            yield from _times(normal_product((j, k), (j, k), vacuum), system.interactions[j][k] / (1 + (j == k)))
    for coupling in system.couplings:
        # Omega_jk conj(Psi_j) Psi_k and its conjugate add up to Re(rabi exp(-i phase) conj(Psi_j) Psi_k).
        transfer = (Term(1.0, coupling.between[:1], coupling.between[1:]),)
        yield from _times(transfer, 1.0, product(coupling.rabi, _folded(("cos", coupling.phase))))
        yield from _times(transfer, -1j, product(coupling.rabi, _folded(("sin", coupling.phase))))


def _folded(expression: Expression) -> Expression:
    return expression if variables(expression) else float(evaluate(expression))


def _times(terms: tuple[Term, ...], weight: complex | np.ndarray, factor: Expression = 1.0) -> Iterator[Term]:
    if not variables(factor):
        weight, factor = weight * float(evaluate(factor)), 1.0
    return (replace(term, weight=term.weight * weight, factor=factor) for term in terms)


def energy(observable: Observable, scene: Scene) -> Estimator:
    records = scene.record + "modes", scene.record + "local"
    hbar = 1.0 if scene.natural_units else HBAR
    return Estimator(
        records,
        lambda chunk: np.concatenate([chunk[name] for name in records], axis=-1),
        lambda statistics: hbar * statistics.mean.sum(axis=-1),
        units="1" if scene.natural_units else "J",
        least_scale=lambda statistics: hbar * np.abs(statistics.mean).sum(axis=-1),  # the parts may cancel
    )
