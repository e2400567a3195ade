"""Densities in position, in momentum and over the modes."""

import math
from collections.abc import Sequence

import numpy as np

from ...specs.experiment import Basis, Observable
from ..basis.grids import Grid
from ..basis.modes import Modes
from ..equations.master_equation import MasterEquation
from ..equations.representation import Representation
from ..expressions import AXES
from ..statistics.ordering import combine, normal_product, vacuum_spread
from ..statistics.probes import Probe
from .estimator import Coordinates, Profile, RunData, length_units
from .recording import Recording
from .request import Request


def kept_axes(modes: Modes, integrated: tuple[int, ...]) -> tuple[int, ...]:
    return tuple(axis for axis in range(modes.dimensions) if axis not in integrated)


def position_coordinates(modes: Modes, axes: Sequence[int], natural_units: bool) -> Coordinates:
    units = length_units(1, natural_units)
    return {AXES[axis]: {"values": modes.position_grid.nodes[axis], "units": units} for axis in axes}


def density_probe(
    modes: Modes, grid: Grid, components: Sequence[int], keep: tuple[int, ...], representation: Representation
) -> Probe:
    """The sum over `components` of abs(Psi)^2 - d / 2."""
    vacuum = representation.vacuum_densities(modes, grid)
    return Probe(grid, combine(term for j in components for term in normal_product((j,), (j,), vacuum)), keep)


def integrated_spread(modes: Modes, grid: Grid, spread: np.ndarray, axes: tuple[int, ...]) -> np.ndarray:
    """Roughly, the vacuum's spread in an integral over `axes`, from that at each point: one free value a mode."""
    points_per_mode = math.prod(grid.shape[axis] / modes.shape[axis] for axis in axes)
    with np.errstate(under="ignore"):
        return np.sqrt(points_per_mode * np.broadcast_to((spread * grid.volumes(axes)) ** 2, grid.shape).sum(axes))


def _grid(modes: Modes, kind: str) -> Grid:
    if kind == "density":
        return modes.position_grid
    return modes.momentum_grid if kind == "momentum_density" else modes.mode_grid


def request(observable: Observable, basis: Basis) -> Request:
    components = tuple(sorted(observable.components))
    return Request(
        observable.kind, recorder, components, observable.axes, ordering=observable.ordering, readout=observable.readout
    )


def recorder(
    request: Request, modes: Modes, equation: MasterEquation, representation: Representation
) -> dict[str, Recording]:
    keep = kept_axes(modes, request.axes)
    probe = density_probe(modes, _grid(modes, request.record), request.components, keep, representation)
    return {"": Recording((probe,), pooled=True)}


def profile(observable: Observable, data: RunData) -> Profile:
    """Each integrates to N: over x, over k (not k / 2 pi), or as a sum over the modes."""
    modes, kind = data.modes, observable.kind
    grid, keep = _grid(modes, kind), kept_axes(modes, observable.axes)
    padding = [(0, 0)] * len(keep)
    if kind == "density":
        coords = position_coordinates(modes, keep, data.natural_units)
    else:
        axes = [modes.momentum_axis(axis) if kind == "momentum_density" else modes.mode_axis(axis) for axis in keep]
        coords = {own.name: {"values": own.values, "units": data.length_units(own.length_power)} for own in axes}
        padding = [own.padding for own in axes]

    def arrange(record: np.ndarray) -> np.ndarray:
        return np.pad(record[:, 0], [(0, 0), *padding])

    vacuum = data.representation.vacuum_densities(modes, grid)
    spread = np.sqrt(sum(vacuum_spread((j,), vacuum) ** 2 for j in observable.components))
    power = {"density": -1, "momentum_density": 1, "mode_population": 0}[kind] * len(keep)
    return Profile(
        data.record,
        arrange,
        data.length_units(power),
        coords,
        least_scale=1 / math.prod(float(grid.weights[axis].sum()) for axis in keep),  # one atom, spread evenly
        vacuum_spread=arrange(integrated_spread(modes, grid, spread, observable.axes)[None, None]),
    )


density = momentum_density = mode_population = profile
