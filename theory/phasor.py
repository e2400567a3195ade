"""exp(i angle), several times faster than NumPy's sine and cosine, which would dominate a split step.

Angles are in ticks, of which a whole turn has 2^14, so that callers can fold the conversion into their constants.
"""

from functools import lru_cache

import numpy as np

TICKS = 2**14
TICK = 2 * np.pi / TICKS


@lru_cache
def _table(dtype: np.dtype) -> np.ndarray:
    return (TICK * np.exp(1j * TICK * np.arange(TICKS))).astype(dtype)


@lru_cache
def _changes() -> np.ndarray:
    return np.expm1(1j * TICK * np.arange(TICKS)).astype(np.complex64)


def turn(values: np.ndarray, ticks: np.ndarray) -> None:
    """Multiplies `values` by the phasor, and overwrites `ticks`.

    In single precision it adds their change instead: a rounded factor near 1 would change the norm in every step.
    """
    if values.dtype != np.complex64:
        values *= phasor(ticks)
        return
    nearest, rest = np.rint(ticks), np.empty_like(values)
    ticks -= nearest
    np.multiply(ticks, TICK, out=rest.imag)
    np.multiply(np.square(ticks, out=ticks), -(TICK**2) / 2, out=rest.real)
    change = _changes().take(nearest.astype(np.int64) & TICKS - 1, mode="clip")
    change += rest * (1 + change)
    values += values * change


def phasor(ticks: np.ndarray) -> np.ndarray:
    """The nearest tabulated point on the circle, times 1 + i r - r^2 / 2 for the rest. It overwrites its argument.

    The phase is good to 2e-12, and the modulus to rounding.
    """
    result = np.empty(ticks.shape, np.result_type(ticks, np.complex64))
    nearest = np.rint(ticks)
    result.imag = np.subtract(ticks, nearest, out=ticks)
    np.square(ticks, out=ticks)
    ticks *= -TICK / 2
    np.add(ticks, 1 / TICK, out=result.real)
    indices = nearest.astype(np.int64)
    indices &= TICKS - 1
    result *= _table(result.dtype).take(indices, mode="clip")
    return result
