"""What a convolution in single precision does to each mode beyond what it should.

Its constants are rounded the same way in every step, so that the norm would drift by about 1e-7 a step. The same
arithmetic, run here in double precision with those rounded constants, gives each mode's error, and the split step
takes it off.
"""

from collections.abc import Callable
from functools import lru_cache
from typing import Any

import numpy as np

from .butterflies import FORWARD, INVERSE, Butterflies, radices, twiddles

_FUNCTIONS: dict[str, Callable[..., Any]] = {
    "add": np.add,
    "subtract": np.subtract,
    "scale": np.multiply,
    "add_scaled": lambda a, b, factor: a + b * factor,
    "times_minus_i": lambda a: -1j * a,
    "complex_of": complex,
}


class _Rounded(Butterflies):
    """Carries the butterflies out on arrays."""

    def let(self, expression: Any) -> Any:
        return expression

    def call(self, function: str, *arguments: Any) -> Any:
        return _FUNCTIONS[function](*(float(np.float32(own)) if isinstance(own, float) else own for own in arguments))


def rounded(values: np.ndarray) -> np.ndarray:
    return values.astype(np.complex64).astype(complex)


@lru_cache
def round_trip_gains(size: int) -> np.ndarray:
    """Of the forward and inverse passes together, at each position of the spectrum. Exact constants would give 1."""
    radix, code, results = radices(size)[0], _Rounded(), dict[int, Any]()
    waves = np.exp(2j * np.pi * np.outer(np.arange(radix), np.arange(radix)) / radix)  # (point, frequency)

    def outputs() -> np.ndarray:
        return np.stack([results[n] for n in range(radix)])

    if radix == size:
        code.convolve(list(waves), lambda _, value: value, results.__setitem__)
        return np.mean(outputs() / waves, axis=0) / radix
    code.transform(list(waves), FORWARD, results.__setitem__)
    forward = np.diagonal(outputs()) / radix
    code.transform(list(np.eye(radix)), INVERSE, results.__setitem__)
    inverse, turning = np.mean(outputs() / waves, axis=0), np.mean(rounded(twiddles(size)) / twiddles(size), axis=0)
    return np.outer(forward * inverse * np.abs(turning) ** 2, round_trip_gains(size // radix)).ravel()
