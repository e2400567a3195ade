"""The numbers that a routine reads. None is in its source, so one compiled program serves a whole sweep."""

from collections.abc import Callable, Hashable
from typing import Any

import numpy as np

Recipe = Callable[[Any], Any]  # gives an array, or a formula, for any subject of a routine


def _flattened(array: Any, dtype: np.dtype) -> np.ndarray:
    with np.errstate(under="ignore"):
        flat = np.asarray(array, dtype).ravel()
    # Subnormal numbers are of no account, and slow a processor down a hundredfold.
    return np.where(np.abs(flat) < np.finfo(dtype).tiny ** 0.5, 0, flat) if dtype == np.float64 else flat


class Constants:
    """Arrays end to end. An array that is added twice is stored once."""

    def __init__(self, dtype: np.dtype) -> None:
        self._dtype, self.size = dtype, 0
        self._parts: list[np.ndarray] = []
        self._offsets: dict[bytes, int] = {}

    def add(self, array: np.ndarray) -> int:
        flat = _flattened(array, self._dtype)
        key = flat.tobytes() if 1 < flat.size < 2**22 else None
        if key is not None and key in self._offsets:
            return self._offsets[key]
        offset, self.size = self.size, self.size + flat.size
        self._parts.append(flat)
        if key is not None:
            self._offsets[key] = offset
        return offset

    def contents(self) -> np.ndarray:
        return np.concatenate([*self._parts, np.zeros(1, self._dtype)])


class Parameters:
    """Arrays that differ from one subject to the next, kept as recipes. A new segment then needs no new routine."""

    def __init__(self, dtype: np.dtype, subject: Any) -> None:
        self._dtype, self._subject, self.size = dtype, subject, 0
        self._entries: dict[Hashable, tuple[Recipe, int, tuple[int, ...]]] = {}

    def add(self, key: Hashable, recipe: Recipe) -> tuple[int, tuple[int, ...]]:
        """Where the array starts, and its shape."""
        if key not in self._entries:
            array = recipe(self._subject)
            self._entries[key] = recipe, self.size, array.shape
            self.size += array.size
        return self._entries[key][1:]

    def contents(self, subject: Any) -> np.ndarray:
        whole = np.zeros(self.size + 1)
        for recipe, start, shape in self._entries.values():
            array = recipe(subject)
            assert array.shape == shape, "the subjects of one routine must have one structure"
            whole[start : start + array.size].reshape(shape)[...] = array
        return _flattened(whole, self._dtype)
