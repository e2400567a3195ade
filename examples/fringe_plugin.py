"""The stage that fringe.yaml names. Edit it, and only that stage runs again."""

from typing import Any

import numpy as np
from xarray import Dataset


def fit_fringe(results: Dataset, observable: str, phases: np.ndarray) -> dict[str, Any]:
    """Fits mean x (1 + contrast x cos(phases - phase)) to the last sample.

    The stage gathers, so `results` holds the whole sweep, and the swept setting `phases` is an array.
    """
    counts = results[observable].isel(time=-1).values
    terms = np.stack([np.ones(len(phases)), np.cos(phases), np.sin(phases)], axis=1)
    mean, cosine, sine = coefficients = np.linalg.lstsq(terms, counts)[0]
    return {
        "contrast": np.hypot(cosine, sine) / mean,
        "phase": np.arctan2(sine, cosine),
        "curve": terms @ coefficients,
    }
