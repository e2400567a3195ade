"""First-order coherence against distance."""

import numpy as np

from ...specs.experiment import Basis, Observable, System
from ...theory.expressions import AXES
from ...theory.jackknife import Statistics
from ...theory.modes import Modes
from ..recording import Recording
from .estimator import Estimator, Scene
from .profiles import density_probe, kept_axes
from .request import Request


def request(observable: Observable, basis: Basis) -> Request:
    components = tuple(sorted(observable.components))
    others = tuple(axis for axis in range(len(basis.shape)) if axis not in observable.axes)
    return Request("coherence", components, others, ordering=observable.ordering, readout=observable.readout)


def recorder(request: Request, modes: Modes, system: System, corrected: bool) -> dict[str, Recording]:
    keep = kept_axes(modes, request.axes)
    return {"": Recording((density_probe(modes, modes.momentum_grid, request.components, keep, corrected),))}


def coherence(observable: Observable, scene: Scene) -> Estimator:
    """g1(r) = abs(integral of <Psi^dagger(x) Psi(x + r)> dx) / N = abs(integral of n(k) exp(i k r) dk) / N."""
    modes, (axis,) = scene.modes, observable.axes
    spacings = modes.momentum_grid.weights[axis]
    points = int(modes.points[axis]) if modes.kind == "plane_wave" else len(spacings)
    distances = 2 * np.pi * np.fft.rfftfreq(points, spacings[0])
    one_axis = all(other.axes == observable.axes for other in scene.observables if other.kind == "coherence")
    dimension = "distance" if one_axis else f"distance_{AXES[axis]}"

    def atoms(statistics: Statistics) -> np.ndarray:
        return statistics.mean.sum(axis=-1)

    return Estimator(
        (scene.record,),
        lambda chunk: chunk[scene.record][:, :, 0] * spacings,
        lambda statistics: np.abs(np.fft.rfft(statistics.mean, points)) / atoms(statistics)[..., None],
        coords={dimension: {"values": distances, "units": scene.length_units(1)}},
        divisor=atoms,
    )
