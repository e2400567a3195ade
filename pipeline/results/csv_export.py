"""Scalar results as CSV, in the units of the results file and at full precision."""

import csv
import io
import itertools
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from ...specs.errors import InputError
from ...specs.names import ERROR_SUFFIXES
from .layout import Group


def as_csv(groups: Mapping[str, Group]) -> str:
    rows = [row for variant, group in groups.items() for row in _rows(variant, group)]
    if not rows:
        raise InputError("There is no scalar observable to export. Read profiles with xarray or h5py.")
    # Labels and observables are told apart by more than their names, since an observable may be called "variant".
    columns = list(dict.fromkeys(column for row in rows for column in row))
    names = {name for kind, name in columns if kind == "value"}
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(_cell(f"({name})" if kind == "label" and name in names else name) for kind, name in columns)
    writer.writerows([_cell(row.get(column, "")) for column in columns] for row in rows)
    return text.getvalue()


def _rows(variant: str, group: Group) -> Iterator[dict[tuple[str, str], Any]]:
    table = group.observables
    for point in group.points:
        if series := dict(_series(group, point)):
            labels = {"variant": variant} if variant else {}
            labels |= {dim: table.coords[dim].values[i] for dim, i in zip(group.sweep, point, strict=True)}
            for sample, time in enumerate(group.times(point)):
                row = {("label", name): value for name, value in (labels | {"time": time}).items()}
                yield row | {("value", name): values[sample] for name, values in series.items()}


def _series(group: Group, point: tuple[int, ...]) -> Iterator[tuple[str, np.ndarray]]:
    """Each scalar over time. The labelled components of a spin count as scalars: S[x], S[y] and S[z]."""
    table = group.observables
    for name in table.observables:
        dims = table.data[name].dims[len(point) + 1 :]
        axes = [group.coordinate(table, dim, point)[1].values for dim in dims]
        if all(axis.dtype.kind == "U" for axis in axes):
            for index in itertools.product(*(range(len(axis)) for axis in axes)):
                part = f"[{' '.join(axis[i] for axis, i in zip(axes, index, strict=True))}]" if axes else ""
                for column, suffix in itertools.product([name, *table.checks_of(name)], ["", *ERROR_SUFFIXES.values()]):
                    yield column + suffix + part, table.data[column + suffix].values[point][:, *index]


def _cell(value: Any) -> Any:
    """A spreadsheet would run text that starts like a formula."""
    if isinstance(value, str):
        return "'" + value if value.startswith(("=", "+", "-", "@")) else value
    return value.item()
