"""The values of every sweep point as one, with the swept axes first."""

from collections.abc import Mapping
from typing import Any, TypeAlias

import numpy as np

Index: TypeAlias = tuple[int, ...]  # a position along each swept axis
BOOKKEEPING = ("warnings", "devices", "parts")  # the keys of an artifact that are no result


def stack(each: Mapping[Index, Any], sweep_shape: tuple[int, ...], shape: tuple[int, ...] | None = None) -> np.ndarray:
    """Missing points and shorter arrays are padded with NaN or empty text. Any other misfit is a ValueError."""
    arrays = {index: np.asarray(values) for index, values in each.items()}
    ranks = {array.ndim for array in arrays.values()} | ({len(shape)} if shape is not None else set())
    if len(ranks) > 1:
        raise ValueError(f"it has {min(ranks)} axes in one place and {max(ranks)} in another")
    is_text = {array.dtype.kind == "U" for array in arrays.values()}
    if len(is_text) > 1:
        raise ValueError("it is text at one sweep point and a number at another")
    if shape is None:
        shape = tuple(map(max, zip(*(array.shape for array in arrays.values()), strict=True)))
    dtype = np.result_type(*{array.dtype for array in arrays.values()})
    if len(arrays) == np.prod(sweep_shape) and all(array.shape == shape for array in arrays.values()):
        stacked = np.empty(sweep_shape + shape, dtype)
    elif dtype.kind == "U":
        stacked = np.full(sweep_shape + shape, "", dtype)
    else:
        stacked = np.full(sweep_shape + shape, np.nan, np.result_type(dtype, float))
    for index, array in arrays.items():
        window: tuple[Any, ...] = (*index, *map(slice, array.shape))
        stacked[window] = array
    return stacked


def stack_artifacts(each: Mapping[Index, Any], sweep_shape: tuple[int, ...]) -> Any:
    """Dicts and lists keep their structure, and so does text that is the same everywhere. All else becomes an array."""
    each = {index: value for index, value in each.items() if value is not None}
    values = list(each.values())
    if not values or all(isinstance(value, str) and value == values[0] for value in values):
        return values[0] if values else None
    if all(isinstance(value, dict) for value in values):
        keys = dict.fromkeys(key for value in values for key in value)
        return {key: stack_artifacts({i: value.get(key) for i, value in each.items()}, sweep_shape) for key in keys}
    if all(map(is_numeric, values)) or all(isinstance(value, str | np.ndarray) for value in values):
        return stack(each, sweep_shape)
    if all(isinstance(value, list | tuple) for value in values):
        items = range(max(map(len, values)))
        return [stack_artifacts({i: v[n] for i, v in each.items() if n < len(v)}, sweep_shape) for n in items]
    raise ValueError("its form differs from one sweep point to another")


def is_numeric(value: Any) -> bool:
    """Whether it is a number, or an array or regular list of them."""
    try:
        return np.asarray(value).dtype.kind in "biufc"
    except ValueError:
        return False
