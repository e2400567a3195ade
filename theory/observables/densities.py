"""Densities in position, in momentum and over the modes."""

import math
from collections.abc import Sequence

import numpy as np

from ...specs.experiment import Basis, Observable, System
from ..basis.grids import Grid
from ..basis.modes import Modes
from ..expressions import AXES
from ..statistics.ordering import combine, normal_product, vacuum_spread
from ..statistics.probes import Probe
from .estimator import Coordinates, Profile, Scene, length_units
from .recording import Recording
from .request import Request, vacuum_densities


def kept_axes(modes: Modes, integrated: tuple[int, ...]) -> tuple[int, ...]:
    return tuple(axis for axis in range(modes.dimensions) if axis not in integrated)


def position_coordinates(modes: Modes, axes: Sequence[int], natural_units: bool) -> Coordinates:
    units = length_units(1, natural_units)
    return {AXES[axis]: {"values": modes.position_grid.nodes[axis], "units": units} for axis in axes}


def density_probe(modes: Modes, grid: Grid, components: Sequence[int], keep: tuple[int, ...], corrected: bool) -> Probe:
    """The sum over `components` of abs(Psi)^2 - d / 2."""
    vacuum = vacuum_densities(modes, grid, corrected)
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
        observable.kind, components, observable.axes, ordering=observable.ordering, readout=observable.readout
    )


def recorder(request: Request, modes: Modes, system: System, corrected: bool) -> dict[str, Recording]:
    keep = kept_axes(modes, request.axes)
    probe = density_probe(modes, _grid(modes, request.record), request.components, keep, corrected)
    return {"": Recording((probe,), pooled=True)}


def profile(observable: Observable, scene: Scene) -> Profile:
    """Each integrates to N: over x, over k (not k / 2 pi), or as a sum over the modes."""
    modes, kind = scene.modes, observable.kind
    grid, keep = _grid(modes, kind), kept_axes(modes, observable.axes)
    padding = [(0, 0)] * len(keep)
    if kind == "density":
        coords = position_coordinates(modes, keep, scene.natural_units)
    elif kind == "momentum_density" and modes.kind == "harmonic":
        coords = {"k" + AXES[axis]: {"values": grid.nodes[axis], "units": scene.length_units(-1)} for axis in keep}
    else:
        prefix, units = ("n", "1") if modes.kind == "harmonic" else ("k", scene.length_units(-1))
        coords = {prefix + AXES[a]: {"values": modes.labels(a, int(modes.points[a])), "units": units} for a in keep}
        padding = [_beyond_cutoff(modes, axis) for axis in keep]

    def arrange(record: np.ndarray) -> np.ndarray:
        return np.pad(record[:, 0], [(0, 0), *padding])

    vacuum = vacuum_densities(modes, grid, scene.corrected)
    spread = np.sqrt(sum(vacuum_spread((j,), vacuum) ** 2 for j in observable.components))
    power = {"density": -1, "momentum_density": 1, "mode_population": 0}[kind] * len(keep)
    return Profile(
        scene.record,
        arrange,
        scene.length_units(power),
        coords,
        least_scale=1 / math.prod(float(grid.weights[axis].sum()) for axis in keep),  # one atom, spread evenly
        vacuum_spread=arrange(integrated_spread(modes, grid, spread, observable.axes)[None, None]),
    )


def _beyond_cutoff(modes: Modes, axis: int) -> tuple[int, int]:
    """How many of the spec's modes lie before and after those that the cut-off keeps."""
    points, kept = int(modes.points[axis]), modes.shape[axis]
    before = points // 2 - kept // 2 if modes.kind == "plane_wave" else 0
    return before, points - kept - before
