"""g2, g3 and beyond, averaged over the cloud."""

import numpy as np

from ...specs.experiment import Basis, Observable
from ..basis.modes import Modes
from ..equations.master_equation import MasterEquation
from ..equations.representation import Representation
from ..statistics.jackknife import Statistics
from ..statistics.ordering import vacuum_spread
from ..statistics.probes import Probe
from ..statistics.significance import mean_deficit
from .chunks import Chunk
from .densities import density_probe, integrated_spread, kept_axes
from .estimator import Estimator, RunData
from .recording import Recording
from .request import Request


def request(observable: Observable, basis: Basis) -> Request:
    components = tuple(sorted(observable.components))
    return Request("correlation", recorder, components, ordering=observable.ordering, readout=observable.readout)


def recorder(
    request: Request, modes: Modes, equation: MasterEquation, representation: Representation
) -> dict[str, Recording]:
    components, grid = request.components, modes.quadrature([2 * len(request.components)])
    product = Probe(grid, representation.normal_product(components, components, modes, grid))
    densities = (
        density_probe(modes, grid, (j,), kept_axes(modes, ()), representation) for j in sorted(set(components))
    )
    return {"product": Recording((product,)), "densities": Recording(tuple(densities))}


def correlation(observable: Observable, data: RunData) -> Estimator:
    """integral of <:n_j n_k ...:> / D, with D = integral of <n_j> <n_k> ...

    D is not linear in the trajectories: over many points, its bias would be several standard errors. So a first pass
    finds the mean densities, and each of the T trajectories then stands for T D - (T - 1) x (D without it). These
    jackknife pseudo-values have the mean of D without that bias, and its sampling error.
    """
    modes, components, count = data.modes, observable.components, data.records.trajectories
    product, densities = data.record + "product", data.record + "densities"
    grid = modes.quadrature([2 * len(components)])
    factors = [sorted(set(components)).index(j) for j in components]

    def summed(own: np.ndarray) -> np.ndarray:
        return data.arrays.matmul(np.ones((1, len(own))), own.reshape(len(own), -1)).reshape(own.shape[1:])

    mean = np.asarray(sum(summed(chunk[densities]) for chunk in data.chunks(densities))) / count

    def pseudo_values(own: np.ndarray) -> np.ndarray:
        if count == 1:
            return own[:, :, factors].prod(axis=2)
        # Built up factor by factor, since the difference of the two products would be lost to rounding.
        whole, change = np.ones(()), np.zeros(())
        for index in factors:
            density, deviation = mean[:, index], own[:, :, index] - mean[:, index]
            whole, change = whole * density, change * (density - deviation / (count - 1)) + whole * deviation
        return whole + change

    def features(chunk: Chunk) -> np.ndarray:
        values = pseudo_values(chunk[densities]) * grid.volumes()
        return np.stack([chunk[product][..., 0], values.reshape(*values.shape[:2], -1).sum(axis=-1)], axis=-1)

    vacuum = data.representation.vacuum_densities(modes, grid)
    spread = integrated_spread(modes, grid, vacuum_spread(components, vacuum), kept_axes(modes, ()))

    def nonnegative(statistics: Statistics) -> tuple[np.ndarray, np.ndarray]:
        return statistics.mean[..., 0], mean_deficit(statistics.mean[..., 0], spread, statistics.count)

    return Estimator(
        (product, densities),
        features,
        lambda statistics: statistics.mean[..., 0] / statistics.mean[..., 1],
        least_scale=1.0,
        divisor=lambda statistics: statistics.mean[..., 1],
        divisor_name="product of the mean densities",
        nonnegative=nonnegative,
    )
