"""The number of phase windings in a plane, counted in each trajectory."""

from dataclasses import replace

import numpy as np

from ...specs.experiment import Basis, Observable
from ..basis.modes import Modes
from ..equations.master_equation import MasterEquation
from ..equations.representation import Representation
from ..expressions import finite_values
from ..statistics.probes import Term
from .estimator import Estimator, RunData, plain_mean
from .recording import Recording
from .request import Request
from .views import View, require_inside
from .windings import windings, within_cloud

OFFSETS = (0.21, 0.13)  # of a cell: a symmetric vortex must not lie on a point, nor midway between two
NUDGE = 1e-5 * np.exp(1j)  # of the largest field: rounding would string vortices along the node of a real field


def request(observable: Observable, basis: Basis) -> Request:
    require_inside(basis, "position", observable.at)
    return Request.of(observable, recorder, "at", "regions", "signed")


def recorder(
    request: Request, modes: Modes, equation: MasterEquation, representation: Representation
) -> dict[str, Recording]:
    observable, (component,) = request.observable, request.components
    view = View.of(modes, observable)
    spacings = [view.grid.weights[axis][0] for axis in view.keep]
    shifts = dict(zip(view.keep, np.multiply(OFFSETS, spacings).tolist(), strict=True))
    view = replace(view, grid=modes.shifted_grid(observable.at, shifts))
    centres = list(view.grid.coordinates)
    for axis, spacing in zip(view.keep, spacings, strict=True):
        centres[axis] = centres[axis] + spacing / 2
    regions = [view.reduced(finite_values(region, centres, "A region")) for region in observable.regions]
    floor = 2 * view.reduced(representation.vacuum_densities(modes, view.grid)[component])
    is_cell = np.ones(view.shape)
    for place, wraps in enumerate(view.periodic):
        if not wraps:
            np.moveaxis(is_cell, place, 0)[-1] = 0
    handedness = -1 if view.keep == (0, 2) else 1

    def count(real: np.ndarray, imaginary: np.ndarray) -> np.ndarray:
        fields = real + 1j * imaginary
        sizes = np.abs(fields)
        charges = handedness * is_cell * windings(np.angle(fields + NUDGE * sizes.max(axis=(1, 2), keepdims=True)))
        weights = regions[0] if regions else within_cloud(sizes**2, floor, view.periodic)
        return np.sum(weights * (charges if observable.signed else np.abs(charges)), axis=(1, 2))[:, None]

    return {"": Recording(view.complex_probes([Term(1.0, (), (component,))]), derive=count)}


def vortices(observable: Observable, data: RunData) -> Estimator:
    return plain_mean(data.record)
