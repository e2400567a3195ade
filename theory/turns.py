"""exp(2 pi i turns), several times faster than NumPy's sine and cosine, which would dominate a split step."""

from functools import lru_cache

import numpy as np

_ENTRIES = 4096


@lru_cache
def _table(dtype: np.dtype) -> np.ndarray:
    return np.exp(2j * np.pi * np.arange(_ENTRIES) / _ENTRIES).astype(dtype)


def phasor(turns: np.ndarray) -> np.ndarray:
    """The nearest of 4096 tabulated points on the circle, times a Taylor series for the rest; good to 2e-14."""
    rest = turns * _ENTRIES
    nearest = np.rint(rest)
    rest -= nearest
    indices = nearest.astype(np.int64)
    indices &= _ENTRIES - 1
    result = _table(np.result_type(turns, np.complex64)).take(indices, mode="clip")
    unit = 2 * np.pi / _ENTRIES
    correction = np.empty_like(result)
    square = np.square(rest, out=nearest)
    square *= -(unit**2) / 2
    np.add(square, 1, out=correction.real)
    square *= unit / 3
    square += unit
    np.multiply(square, rest, out=correction.imag)
    result *= correction
    return result
