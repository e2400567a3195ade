"""g2, g3 and beyond, averaged over the cloud."""

import math
from dataclasses import replace

import numpy as np

from ...specs.experiment import Basis, Observable
from ..basis.modes import Modes
from ..equations.master_equation import MasterEquation
from ..equations.representation import Representation
from ..statistics.jackknife import Statistics
from ..statistics.ordering import vacuum_spread
from ..statistics.probes import Probe
from ..statistics.significance import mean_deficit
from .densities import density_probe
from .estimator import Estimator, RunData
from .recording import Recording, group_count
from .request import Request
from .views import View


def request(observable: Observable, basis: Basis) -> Request:
    ordered = replace(observable, components=tuple(sorted(observable.components)))
    return Request.of(ordered, recorder, record="correlation_sums")


def recorder(
    request: Request, modes: Modes, equation: MasterEquation, representation: Representation
) -> dict[str, Recording]:
    components, grid = request.components, modes.quadrature([2 * len(request.components)])
    product = Probe(grid, representation.normal_product(components, components, modes, grid))
    view = View(modes, "position", grid, (), ())
    densities = tuple(density_probe(view, (j,), representation) for j in sorted(set(components)))
    groups = group_count(len(densities) * grid.size)
    return {"product": Recording((product,), groups=groups), "densities": Recording(densities, groups=groups)}


def correlation(observable: Observable, data: RunData) -> Estimator:
    """integral of <:n_j n_k ...:> / integral of <n_j> <n_k> ...

    The divisor is not linear in the trajectories: over many points, its bias would be several standard errors.
    """
    modes, components = data.modes, observable.components
    grid = modes.quadrature([2 * len(components)])
    factors = [sorted(set(components)).index(j) for j in components]
    volumes = np.broadcast_to(grid.volumes(), grid.shape).ravel()

    def features(product: np.ndarray, densities: np.ndarray) -> np.ndarray:
        profiles = densities.reshape(*densities.shape[:2], -1, grid.size)
        return np.stack([product[..., 0], math.prod(profiles[:, :, factor] for factor in factors) @ volumes], axis=-1)

    vacuum = data.representation.vacuum_densities(modes, grid)
    whole = View(modes, "position", grid, tuple(range(modes.dimensions)), ())
    spread = whole.vacuum_spread(vacuum_spread(components, vacuum))

    def nonnegative(statistics: Statistics) -> tuple[np.ndarray, np.ndarray]:
        return statistics.mean[..., 0], mean_deficit(statistics.mean[..., 0], spread, statistics.count)

    return Estimator(
        (data.record + "product", data.record + "densities"),
        features,
        lambda statistics: statistics.mean[..., 0] / statistics.mean[..., 1],
        least_scale=1.0,
        divisor=lambda statistics: statistics.mean[..., 1],
        divisor_name="product of the mean densities",
        nonnegative=nonnegative,
        from_sums=True,
    )
