"""exp(i angle), several times faster than NumPy's sine and cosine, which would dominate a split step.

Angles are in ticks, of which a whole turn has 2^14, so that callers can fold the conversion into their constants.
"""

from functools import lru_cache

import numpy as np

TICKS = 2**14
TICK = 2 * np.pi / TICKS


@lru_cache
def _table(dtype: np.dtype) -> np.ndarray:
    return np.exp(1j * TICK * np.arange(TICKS)).astype(dtype)


def phasor(ticks: np.ndarray) -> np.ndarray:
    """The nearest tabulated point on the circle, times 1 + i r - r^2 / 2 for the rest. It overwrites its argument.

    The phase is good to 2e-12, and the modulus to rounding.
    """
    result = np.empty(ticks.shape, np.result_type(ticks, np.complex64))
    nearest = np.rint(ticks)
    np.subtract(ticks, nearest, out=ticks)
    np.multiply(ticks, TICK, out=result.imag)
    np.square(ticks, out=ticks)
    np.multiply(ticks, -(TICK**2) / 2, out=result.real)
    indices = nearest.astype(np.int64)
    indices &= TICKS - 1
    tabulated = _table(result.dtype).take(indices, mode="clip")
    # Added last, since 1 - r^2 / 2 would always round to 1 in single precision, and the norm would grow.
    result *= tabulated
    result += tabulated
    return result
