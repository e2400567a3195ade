"""Shorthand for the specs and known values that many problems share."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from xarray import Dataset

from .checker import Known

TOLERANCE = 1e-5  # of the time step, in runs without noise
MEAN_FIELD = {"sampling": {"state": "mean_field"}, "numerics": {"tolerance": TOLERANCE}}


def natural(**sections: Any) -> dict[str, Any]:
    return {"units": "natural", **sections}


def evolve(duration: float | str, samples: int, **system: Any) -> dict[str, Any]:
    return {"evolve": {"duration": duration, "samples": samples} | ({"system": system} if system else {})}


def pulse(angle: float, **rest: float) -> dict[str, Any]:
    return {"pulse": {"between": ["a", "b"], "angle": angle, **rest}}


def of(kind: str, component: str = "a", **arguments: Any) -> dict[str, Any]:
    return {"kind": kind, "component": component, **arguments}


def closely(observable: str, exact: ArrayLike, relative: float = 3 * TOLERANCE, index: Any = ...) -> Known:
    """A value without noise, to a fraction of its largest magnitude."""
    return Known(observable, exact, index, allowance=relative * np.abs(exact).max(), sigmas=0)


def conserved(data: Dataset, observable: str, relative: float) -> Known:
    """In each trajectory, so that the sampling error does not enter."""
    return closely(observable, data[observable].values[0], relative, np.s_[1:])


def steady(data: Dataset, observable: str, index: Any = ...) -> Known:
    """In the mean only."""
    first, error = (data[observable + suffix].values[0, index] for suffix in ("", "_stderr"))
    return Known(observable, first, (np.s_[1:], index), exact_error=error)
