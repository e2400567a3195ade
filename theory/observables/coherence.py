"""First-order coherence against distance."""

import numpy as np

from ...specs.experiment import Basis, Observable
from ..basis.modes import Modes
from ..equations.master_equation import MasterEquation
from ..equations.representation import Representation
from ..expressions import AXES
from ..statistics.jackknife import Statistics
from .densities import density_probe, kept_axes
from .estimator import Estimator, RunData
from .recording import Recording
from .request import Request


def request(observable: Observable, basis: Basis) -> Request:
    components = tuple(sorted(observable.components))
    others = tuple(axis for axis in range(len(basis.shape)) if axis not in observable.axes)
    return Request("coherence", recorder, components, others, ordering=observable.ordering, readout=observable.readout)


def recorder(
    request: Request, modes: Modes, equation: MasterEquation, representation: Representation
) -> dict[str, Recording]:
    keep = kept_axes(modes, request.axes)
    grid, _, _ = modes.coherence_grid(keep[0])
    return {"": Recording((density_probe(modes, grid, request.components, keep, representation),))}


def coherence(observable: Observable, data: RunData) -> Estimator:
    """g1(r) = abs(integral of <Psi^dagger(x) Psi(x + r)> dx) / N = abs(integral of n(k) exp(i k r) dk) / N."""
    modes, (axis,) = data.modes, observable.axes
    grid, points, count = modes.coherence_grid(axis)
    spacings = grid.weights[axis]
    distances = 2 * np.pi * np.arange(count) / (points * spacings[0])
    one_axis = all(other.axes == observable.axes for other in data.observables if other.kind == "coherence")
    dimension = "distance" if one_axis else f"distance_{AXES[axis]}"

    def atoms(statistics: Statistics) -> np.ndarray:
        return statistics.mean.sum(axis=-1)

    def value(statistics: Statistics) -> np.ndarray:
        return np.abs(np.fft.rfft(statistics.mean, points)[..., : len(distances)]) / atoms(statistics)[..., None]

    return Estimator(
        (data.record,),
        lambda chunk: chunk[data.record][:, :, 0] * spacings,
        value,
        coords={dimension: {"values": distances, "units": data.length_units(1)}},
        divisor=atoms,
    )
