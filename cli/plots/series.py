"""One variable at one sweep point of one variant, cut free of padding and of its labelled axes."""

import itertools
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ...pipeline.results.layout import Group, Table


@dataclass(frozen=True)
class Axis:
    name: str
    values: np.ndarray
    units: str


@dataclass(frozen=True)
class Series:
    variant: str
    point: tuple[int, ...]
    part: str  # its place along labelled axes, such as "x" for a spin
    axes: tuple[Axis, ...]  # time, then the axes of a profile
    values: np.ndarray
    errors: np.ndarray  # sampling errors
    units: str
    kind: str


def series_of(variant: str, group: Group, table: Table, name: str, point: tuple[int, ...]) -> Iterator[Series]:
    variable = table.data[name]
    axes = []
    for dim in variable.dims[len(point) :]:
        label, coordinate = group.coordinate(table, dim, point)
        axes.append(Axis(label, coordinate.values, coordinate.attrs["units"]))
    window: tuple[Any, ...] = (*point, *(slice(len(axis.values)) for axis in axes))
    values = variable.values[window]
    stderr = table.data.get(f"{name}_stderr")
    errors = np.zeros(values.shape) if stderr is None else stderr.values[window]
    # An axis of one point says nothing, and is dropped like a label.
    spread = [n == 0 or (axis.values.dtype.kind != "U" and len(axis.values) > 1) for n, axis in enumerate(axes)]
    choices: list[Sequence[Any]] = [
        [slice(None)] if kept else range(len(axis.values)) for kept, axis in zip(spread, axes, strict=True)
    ]
    kept_axes = tuple(itertools.compress(axes, spread))
    kind = variable.attrs.get("kind", "")
    for index in itertools.product(*choices):
        labels = [str(axis.values[i]) for axis, i in zip(axes, index, strict=True) if axis.values.dtype.kind == "U"]
        if kind == "spin_covariance" and labels != sorted(labels):  # it is symmetric
            continue
        part, units = " ".join(labels), variable.attrs["units"]
        yield Series(variant, point, part, kept_axes, values[index], errors[index], units, kind)
