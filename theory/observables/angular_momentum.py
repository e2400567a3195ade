"""L_z / hbar = x k_y - y k_x, about the origin. Each term is a density in position on one axis and k on the other."""

from dataclasses import replace

import numpy as np

from ...specs.experiment import Basis, Observable
from ..basis.modes import Modes
from ..equations.master_equation import MasterEquation
from ..equations.representation import Representation
from ..statistics.probes import Probe
from ..terms.rotation import levers
from .densities import density_terms
from .estimator import Estimator, RunData, plain_mean
from .recording import Recording
from .request import Request


def request(observable: Observable, basis: Basis) -> Request:
    return Request.of(observable, recorder)


def angular_momentum_probes(modes: Modes, weights: np.ndarray, representation: Representation) -> tuple[Probe, ...]:
    """They add up to the sum of each component's L_z with its weight."""
    probes = []
    for grid, lever in levers(modes):
        terms = density_terms(np.diag(weights), modes, grid, representation)
        probes.append(Probe(grid, tuple(replace(term, weight=term.weight * lever) for term in terms)))
    return tuple(probes)


def recorder(
    request: Request, modes: Modes, equation: MasterEquation, representation: Representation
) -> dict[str, Recording]:
    weights = 1.0 * np.isin(np.arange(modes.components), request.components)
    return {"": Recording(angular_momentum_probes(modes, weights, representation))}


def angular_momentum(observable: Observable, data: RunData) -> Estimator:
    return plain_mean(data.record)
