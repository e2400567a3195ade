"""Observables written in Python: the plain mean of a function of each trajectory's fields."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from ...specs.errors import InputError
from ...specs.experiment import Basis, Observable
from ..basis.modes import Modes
from ..equations.master_equation import MasterEquation
from ..equations.representation import Representation
from .estimator import Profile, RunData
from .recording import Recording
from .request import Request


def request(observable: Observable, basis: Basis) -> Request:
    return Request(
        "custom", recorder, fingerprint=observable.fingerprint, readout=observable.readout, function=observable.function
    )


def recorder(
    request: Request, modes: Modes, equation: MasterEquation, representation: Representation
) -> dict[str, Recording]:
    assert request.function is not None
    return {"": Recording(function=partial(_measure, request.function, modes), pooled=True)}


def _measure(function: Callable[..., Any], modes: Modes, amplitudes: np.ndarray) -> np.ndarray:
    grid = modes.position_grid
    fields = np.stack([grid.expand(amplitudes[:, j], j) for j in range(modes.components)], axis=1, dtype=complex)
    values = np.asarray(function(fields / np.sqrt(grid.cell), grid.coordinates))
    if values.dtype.kind not in "biuf" or values.shape[:1] != (len(amplitudes),):
        name = getattr(function, "__name__", "function")
        raise InputError(
            f"The custom observable `{name}` must return real numbers with the trajectory as their first axis: for "
            f"fields of shape {fields.shape} it gave {values.dtype} of shape {values.shape}."
        )
    return values.astype(float)


def custom(observable: Observable, data: RunData) -> Profile:
    return Profile(data.record, lambda record: record, observable.units or "1", None)
