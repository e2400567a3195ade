"""First-order coherence against distance."""

from typing import Any

import numpy as np

from ...specs.experiment import Basis, Observable, System
from ..basis.grids import Grid, MatrixAxis
from ..basis.hermite import hermite_functions
from ..basis.modes import Modes
from ..expressions import AXES
from ..statistics.jackknife import Statistics
from .densities import density_probe, kept_axes
from .estimator import Estimator, Scene
from .recording import Recording
from .request import Request


def request(observable: Observable, basis: Basis) -> Request:
    components = tuple(sorted(observable.components))
    others = tuple(axis for axis in range(len(basis.shape)) if axis not in observable.axes)
    return Request("coherence", components, others, ordering=observable.ordering, readout=observable.readout)


def _grid(modes: Modes, axis: int) -> Grid:
    """The momentum grid. Its spacing makes g1 periodic, so for oscillator states it is halved along `axis`."""
    grid = modes.momentum_grid
    if modes.kind != "harmonic":
        return grid
    nodes, spacing = np.linspace(grid.nodes[axis][0], grid.nodes[axis][-1], 2 * grid.shape[axis] - 1, retstep=True)

    def finer(component: int) -> MatrixAxis:
        length = (modes.masses[component] * modes.frequencies[component, axis]) ** -0.5
        with np.errstate(under="ignore"):
            matrix = hermite_functions(modes.shape[axis], nodes * length) * np.sqrt(spacing * length)
        return MatrixAxis(matrix, grid.transforms[component][axis].factors)

    def swapped(values: tuple[Any, ...], value: Any) -> tuple[Any, ...]:
        return *values[:axis], value, *values[axis + 1 :]

    transforms = tuple(swapped(own, finer(component)) for component, own in enumerate(grid.transforms))
    return Grid(swapped(grid.nodes, nodes), swapped(grid.weights, np.full(len(nodes), spacing)), transforms)


def recorder(request: Request, modes: Modes, system: System, corrected: bool) -> dict[str, Recording]:
    keep = kept_axes(modes, request.axes)
    return {"": Recording((density_probe(modes, _grid(modes, keep[0]), request.components, keep, corrected),))}


def coherence(observable: Observable, scene: Scene) -> Estimator:
    """g1(r) = abs(integral of <Psi^dagger(x) Psi(x + r)> dx) / N = abs(integral of n(k) exp(i k r) dk) / N."""
    modes, (axis,) = scene.modes, observable.axes
    spacings = _grid(modes, axis).weights[axis]
    points = int(modes.points[axis]) if modes.kind == "plane_wave" else len(spacings)
    # Half the box, or about the diameter of the oscillator basis.
    distances = 2 * np.pi * np.arange(points // (2 if modes.kind == "plane_wave" else 3) + 1) / (points * spacings[0])
    one_axis = all(other.axes == observable.axes for other in scene.observables if other.kind == "coherence")
    dimension = "distance" if one_axis else f"distance_{AXES[axis]}"

    def atoms(statistics: Statistics) -> np.ndarray:
        return statistics.mean.sum(axis=-1)

    def value(statistics: Statistics) -> np.ndarray:
        return np.abs(np.fft.rfft(statistics.mean, points)[..., : len(distances)]) / atoms(statistics)[..., None]

    return Estimator(
        (scene.record,),
        lambda chunk: chunk[scene.record][:, :, 0] * spacings,
        value,
        coords={dimension: {"values": distances, "units": scene.length_units(1)}},
        divisor=atoms,
    )
