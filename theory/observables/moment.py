"""Any normally ordered product of field operators at one point."""

import math
from dataclasses import replace

import numpy as np

from ...specs.experiment import Basis, Observable
from ..basis.grids import Grid
from ..basis.modes import Modes
from ..equations.master_equation import MasterEquation
from ..equations.representation import Representation
from ..statistics.jackknife import Statistics
from ..statistics.ordering import vacuum_spread
from ..statistics.probes import Probe
from ..statistics.significance import mean_deficit
from .densities import integrated_spread, kept_axes, position_coordinates
from .estimator import Estimator, Profile, RunData, labelled
from .recording import Recording
from .request import Request


def request(observable: Observable, basis: Basis) -> Request:
    return Request(
        "moment",
        recorder,
        axes=observable.axes,
        create=observable.create,
        annihilate=observable.annihilate,
        ordering=observable.ordering,
        readout=observable.readout,
    )


def _grid(modes: Modes, product: Request | Observable) -> Grid:
    """The points of profiles along the axes that are kept, and a rule for the product along the others."""
    order, points = len(product.create) + len(product.annihilate), modes.position_grid
    if order <= 2 or not product.axes:
        return points
    rule = modes.quadrature([order])
    if rule is points or len(product.axes) == modes.dimensions:
        return rule
    sources = list(enumerate(rule if axis in product.axes else points for axis in range(modes.dimensions)))
    return Grid(
        tuple(grid.nodes[axis] for axis, grid in sources),
        tuple(grid.weights[axis] for axis, grid in sources),
        tuple(tuple(grid.transforms[j][axis] for axis, grid in sources) for j in range(modes.components)),
    )


def recorder(
    request: Request, modes: Modes, equation: MasterEquation, representation: Representation
) -> dict[str, Recording]:
    grid, keep = _grid(modes, request), kept_axes(modes, request.axes)
    terms = representation.normal_product(request.create, request.annihilate, modes, grid)
    probes = [Probe(grid, terms, keep)]
    if request.create != request.annihilate:
        probes.append(Probe(grid, tuple(replace(term, weight=-1j * term.weight) for term in terms), keep))
    return {"": Recording(tuple(probes), pooled=bool(keep))}


def moment(observable: Observable, data: RunData) -> Estimator | Profile:
    """<product of Psi_j^dagger over `create` x product of Psi_j over `annihilate`>, integrated over `axes`."""
    modes, real = data.modes, observable.create == observable.annihilate
    grid, keep = _grid(modes, observable), kept_axes(modes, observable.axes)
    order = len(observable.create) + len(observable.annihilate)
    powers = [(axis in observable.axes) - order / 2 for axis in range(modes.dimensions)]
    units = data.length_units(sum(powers))
    one_atom = math.prod(float(weights.sum()) ** power for weights, power in zip(grid.weights, powers, strict=True))
    coords = position_coordinates(modes, keep, data.natural_units) | (
        {} if real else {"part": labelled("real", "imag")}
    )
    vacuum = data.representation.vacuum_densities(modes, grid)
    spread = integrated_spread(modes, grid, vacuum_spread(observable.create, vacuum), observable.axes)

    if keep:

        def arrange(record: np.ndarray) -> np.ndarray:
            return record[:, 0] if real else np.moveaxis(record, 1, -1)

        return Profile(data.record, arrange, units, coords, one_atom, spread if real else None)

    def value(statistics: Statistics) -> np.ndarray:
        return statistics.mean[..., 0] if real else statistics.mean

    def nonnegative(statistics: Statistics) -> tuple[np.ndarray, np.ndarray]:
        return value(statistics), mean_deficit(value(statistics), spread, statistics.count)

    return Estimator(
        (data.record,),
        lambda chunk: chunk[data.record],
        value,
        units=units,
        coords=coords,
        least_scale=one_atom,
        nonnegative=nonnegative if real else None,
    )
