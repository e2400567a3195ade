"""Finds the wave function, and any coordinates, among the arrays or columns of a file."""

import math
import re
from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from ..errors import InputError, printable, quoted, suggestion
from ..experiment import AXES
from .data_files import DataFile
from .grid_fitting import Coordinate, is_evenly_spaced, long_axes

_AXES = tuple(AXES)
_MOST_COLUMNS = 12  # an array with more is a picture, and no table
_PSI = r"(psi|ψ|wf|wave ?(function|func|fn)?)"
# What a name stands for, once it is in lower case with spaces between its words. The first that fits counts.
_ROLES = {
    "index": r"|index|idx|i|j|row|no|#|unnamed 0",
    "x": r"(x|position|pos) ?(s|grid|vec|axis|values?|coord\w*|position|[nuμmc]?m)?",
    "y": r"y ?(s|grid|vec|axis|values?|coord\w*|position|[nuμmc]?m)?",
    "z": r"z ?(s|grid|vec|axis|values?|coord\w*|position|[nuμmc]?m)?",
    "real": rf"(.* )?(re|real)( .*)?|(re|real){_PSI}|{_PSI} ?(r|re|real)",
    "imaginary": rf"(.* )?(im|imag|imaginary)( .*)?|(im|imag){_PSI}|{_PSI} ?(i|im|imag)",
    "density": r"n|n [xyz ]+|rho|ρ|dens|(\w+ )*density( [xyz0-9]+| profile)?|(\|.*\||abs.*) ?(\^|\*\*)? ?[2²]",
    "amplitude": r"\|.*\||(abs|amp|amplitude|modulus|magnitude)( .*)?",
    "phase": r"(phase|arg|angle|theta)( .*)?",
    "psi": rf".*{_PSI}.*|phi ?\d*|φ",
}
_UNIT = re.compile(r"(?:\s*[(\[/_]\s*|\s+(?:in\s+)?)([nuµμmc]?m|microns?)[)\]]?$")


@dataclass(frozen=True)
class Found:
    values: np.ndarray
    coordinates: dict[str, Coordinate] = field(default_factory=dict)  # by the file's name for the axis


def find_wave_function(file: DataFile, shape: tuple[int, ...], chosen: Mapping[str, str]) -> Found:
    """`chosen` holds the names that the spec gave as `variable`, or for parts such as `real` and `phase`."""
    arrays, chosen = dict(file.arrays), dict(chosen)
    if "" not in arrays and "variable" in chosen:
        name = _lookup(chosen["variable"], arrays)
        if not _fits(arrays[name], shape):
            arrays = {key: values for key, values in arrays.items() if _role(key) in _AXES} | {name: arrays[name]}
            del chosen["variable"]
    others = [name for name, values in arrays.items() if _role(name) not in _AXES and values.size > 1]
    if len(others) == 1 and (file.table or not _fits(arrays[others[0]], shape)):
        return _in_one_array(arrays.pop(others[0]), file, shape, chosen, _coordinates(arrays))
    fitting = {name: values for name, values in arrays.items() if _fits(values, shape)}
    if not fitting and not chosen:
        raise _no_fit(arrays, shape)
    values = _chosen_values(arrays, chosen) if chosen else _named_values(fitting)
    return Found(values, _coordinates({name: array for name, array in arrays.items() if array is not values}))


def _fits(values: np.ndarray, shape: tuple[int, ...]) -> bool:
    """In some order of the axes, or as one long list."""
    return sorted(long_axes(values.shape)) in (sorted(long_axes(shape)), [math.prod(shape)])


def _no_fit(arrays: Mapping[str, np.ndarray], shape: tuple[int, ...]) -> InputError:
    shapes = ", ".join(f"{name or 'the array'} has shape {values.shape}" for name, values in arrays.items())
    return InputError(
        f"{printable(shapes, 400)}, but the grid has {shape}. Save one value a point, or change `basis.points`."
    )


def _role(name: str) -> str | None:
    name = re.sub(r"\s+[(\[][^)\]]*[)\]]$|\[[^\]]*\]$", "", _UNIT.sub("", name))
    words = re.sub(r"[\s_():\-]+", " ", name).strip().lower()
    for text in (re.split(r"[./]", words)[-1] or words, words):  # the last part of a path says most
        if role := next((role for role, pattern in _ROLES.items() if re.fullmatch(pattern, text)), None):
            return role
    return None


def _coordinates(arrays: Mapping[str, np.ndarray]) -> dict[str, Coordinate]:
    found = {}
    for name, values in arrays.items():
        if (axis := _role(name)) in _AXES and np.ptp(values.real.astype(float)) > 0:
            unit = _UNIT.search(name)
            found[str(axis)] = Coordinate(values.real.astype(float), unit[1] if unit else "")
    return found


def _in_one_array(
    values: np.ndarray,
    file: DataFile,
    shape: tuple[int, ...],
    chosen: Mapping[str, str],
    coordinates: dict[str, Coordinate],
) -> Found:
    """It is the wave function itself, a matrix with its coordinates along the edges, or a table."""
    squeezed, headers = values.squeeze(), file.table.headers if file.table else ()
    is_column = squeezed.ndim == 1 and values.shape[-1] == 1 and bool(file.table)
    if _fits(values, shape) and not is_column:
        return Found(_chosen_values({"1": values}, chosen) if chosen else values)
    if not is_column and (found := _with_edges(squeezed, headers, shape)):
        return found
    columns = _columns(values if is_column else squeezed, shape)
    if columns is None:
        raise _no_fit({"": values}, shape)
    numbered = {str(number): column for number, column in enumerate(columns, 1)}
    named = _by_header(columns, headers, bool(file.table and file.table.may_be_title), is_chosen=bool(chosen))
    if chosen:
        values = _chosen_values(numbered | named, chosen)
        columns = [column for column in columns if not any(column is numbered.get(name) for name in chosen.values())]
        return Found(values, coordinates or _coordinates(named) or _leading_coordinates(columns, shape, spare=0)[0])
    if named:
        return Found(_named_values(named), _coordinates(named))
    leading, rest = _leading_coordinates(columns, shape, spare=1)
    return Found(_unnamed_values(rest, len(columns)), leading or coordinates)


def _with_edges(values: np.ndarray, headers: tuple[str, ...], shape: tuple[int, ...]) -> Found | None:
    """A matrix whose first column, first row or both hold coordinates or indices."""
    if values.ndim != 2 or len(long_axes(shape)) != 2:
        return None
    for top, left in ((1, 1), (0, 1), (1, 0)):
        inner, edges = values[top:, left:], {}
        if left:
            edges["x"] = values[top:, 0].real
        if top:
            edges["y"] = values[0, left:].real
        elif headers and all(re.fullmatch(r"[+-]?[\d.]+(e[+-]?\d+)?", name) for name in headers[1:]):
            edges["y"] = np.array([name for name in headers[1:] if name.count(".") < 2 and name != "."], float)
        if sorted(inner.shape) == sorted(long_axes(shape)) and all(map(is_evenly_spaced, edges.values())):
            return Found(inner, {axis: Coordinate(edge, is_named=False) for axis, edge in edges.items()})
    return None


def _columns(values: np.ndarray, shape: tuple[int, ...]) -> list[np.ndarray] | None:
    """Its few slices along the last or the first axis, each of which has a value for every point."""
    has_extra_row = values.ndim == 2 and len(values) == math.prod(shape) + 1
    if has_extra_row and values.shape[1] > 1 and np.array_equal(values[0], np.arange(values.shape[1])):
        values = values[1:]  # pandas numbers columns that have no names
    for stack in (np.moveaxis(values, -1, 0), values) if values.ndim else ():
        if len(stack) <= _MOST_COLUMNS and _fits(stack[0], shape):
            return [column if column.imag.any() else column.real for column in stack]
    return None


def _by_header(
    columns: list[np.ndarray], headers: tuple[str, ...], may_be_title: bool, is_chosen: bool
) -> dict[str, np.ndarray]:
    """Empty if the headers say nothing."""
    if len(headers) != len(columns) or all(name.isdigit() or not name for name in headers):
        return {}
    if len(set(headers)) < len(headers):
        headers = tuple(f"{name} ({number})" for number, name in enumerate(headers, 1))
    roles = [_role(name) for name in headers]
    if may_be_title and not is_chosen and not all(roles) and roles[0] not in _AXES:
        if any(roles):
            raise InputError(
                f"{quoted(' '.join(headers))} could be a title or the names of the columns. Say which column is which "
                "by number, as in `real: 2, imaginary: 3` or `variable: 2`."
            )
        return {}
    return dict(zip(headers, columns, strict=True))


def _leading_coordinates(
    columns: list[np.ndarray], shape: tuple[int, ...], spare: int
) -> tuple[dict[str, Coordinate], list[np.ndarray]]:
    """Those of the first columns that run evenly over an axis, and the rest, of which there are at least `spare`."""
    found: list[np.ndarray] = []
    rest = list(columns)
    while len(rest) > spare and rest[0].ndim == 1 and np.isrealobj(rest[0]):
        distinct = np.unique(rest[0])
        is_index = len(rest) > spare + 1 and np.array_equal(rest[0] - (rest[0][0] == 1), np.arange(len(rest[0])))
        is_axis = len(distinct) in long_axes(shape) and is_evenly_spaced(distinct)
        if is_axis and len(found) < len(long_axes(shape)) and not (is_index and is_evenly_spaced(rest[1])):
            found.append(rest[0])
        elif found or not is_index:
            break
        del rest[0]
    return {axis: Coordinate(values, is_named=False) for axis, values in zip(AXES, found, strict=False)}, rest


def _unnamed_values(columns: list[np.ndarray], total: int) -> np.ndarray:
    if len(columns) == 1:
        return columns[0]
    first, second = columns[:2]
    a, b = total - len(columns) + 1, total - len(columns) + 2
    ways = f"`real: {a}, imaginary: {b}`, `density: {a}, phase: {b}`, `amplitude: {a}, phase: {b}` or `variable: {b}`"
    if len(columns) > 2 or np.iscomplexobj(first) or np.iscomplexobj(second):
        raise InputError(f"it has {total} columns without names. Say which is which, as in {ways}.")
    # An imaginary part fades with the cloud, and a phase does not.
    tails = np.abs(second[first < 1e-3 * first.max()])
    is_polar = first.min() >= 0 and 0.1 * np.abs(second).max() < tails.max(initial=0) < 1e3
    is_rising = first.ndim == 1 and a == 1 and bool((np.diff(first) > 0).all())
    if is_polar or is_rising:
        doubt = f"column {b} could be a phase" if is_polar else f"column {a} could be a coordinate"
        raise InputError(f"its columns have no names, and {doubt}. Say which is which, as in {ways}.")
    return first + 1j * second


def _named_values(arrays: Mapping[str, np.ndarray]) -> np.ndarray:
    roles = {name: _role(name) for name in arrays}
    if len(arrays) > 1:
        roles = {name: role for name, role in roles.items() if role not in (*_AXES, "index")} or roles
    if all(role in _AXES and is_evenly_spaced(arrays[name].ravel()) for name, role in roles.items()):
        raise InputError(f"only the coordinate {quoted(next(iter(roles)))} has a value at every point of the grid.")
    by_role = {role: name for name, role in roles.items()}
    if by_role.get("psi", "").lower() in ("phi", "φ") and {"density", "amplitude"} & by_role.keys():
        by_role["phase"] = by_role.pop("psi")
    if len(roles) == 1 and not {"density", "phase"} & by_role.keys():
        return arrays[next(iter(roles))]
    counts = Counter(roles.values())
    if counts["psi"] == counts["phase"] == 1 and np.isrealobj(arrays[by_role["psi"]]):
        counts["psi"] += 1  # it may be only the amplitude
    for parts in (("psi",), ("real", "imaginary"), ("amplitude", "phase"), ("density", "phase")):
        if all(part in by_role for part in parts):
            if any(counts[part] > 1 for part in parts):
                break
            return _combined({part: arrays[by_role[part]] for part in parts})
    if list(roles.values()) == ["density"]:
        return _combined({"density": arrays[by_role["density"]]})
    names = [printable(name) for name in roles]
    raise InputError(
        f"it is not clear which of {printable(', '.join(names), 400)} is the wave function. Add `variable: {names[0]}` "
        "or the like, or name its parts with `real` and `imaginary`, or `density` and `phase`."
    )


def _lookup(name: str, arrays: Mapping[str, np.ndarray]) -> str:
    """A header may be named without its unit, and a dataset without its groups."""
    wanted = name.strip("/")
    if wanted in arrays:
        return wanted
    matches = [key for key in arrays if wanted in (re.split(r"\s*[(\[]", key)[0], re.split(r"[./]", key)[-1])]
    if len(matches) != 1:
        raise InputError(f"it has no array or column of numbers called {quoted(name)}. {suggestion(name, arrays)}")
    return matches[0]


def _chosen_values(arrays: Mapping[str, np.ndarray], chosen: Mapping[str, str]) -> np.ndarray:
    if list(arrays) == [""]:
        arrays = {"1": arrays[""]}
    return _combined({part: arrays[_lookup(name, arrays)] for part, name in chosen.items()})


def _combined(parts: Mapping[str, np.ndarray]) -> np.ndarray:
    if whole := parts.keys() & {"variable", "psi"}:
        if len(parts) > 1:
            raise InputError("give either `variable` or the parts of the wave function.")
        return parts[whole.pop()]
    if len({long_axes(values.shape) for values in parts.values()}) > 1 or any(map(np.iscomplexobj, parts.values())):
        raise InputError(f"`{'` and `'.join(parts)}` must be real, and of one shape.")
    values = {part: array.squeeze().astype(float) for part, array in parts.items()}
    if values.keys() <= {"real", "imaginary"}:
        return np.asarray(values.get("real", 0) + 1j * values.get("imaginary", 0))
    if values.keys() - {"phase"} not in ({"density"}, {"amplitude"}):
        raise InputError("give `real` and `imaginary`, or `phase` with either `density` or `amplitude`.")
    # A measured density dips below zero where there is only noise.
    amplitude = np.sqrt(np.maximum(values["density"], 0)) if "density" in values else values["amplitude"]
    return amplitude * np.exp(1j * np.where(amplitude == 0, 0, values.get("phase", 0)))
