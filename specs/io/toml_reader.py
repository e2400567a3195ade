"""Reads TOML, and finds the lines of its keys, which tomllib does not keep."""

import re
import tomllib
from typing import Any

from .. import limits
from ..errors import InputError, KeyPath, printable

_KEY = r"""(?:[\w-]++|"[^"\n]*+"|'[^'\n]*+')"""
_DOTTED = rf"{_KEY}(?:\s*+\.\s*+{_KEY})*+"
_LINE = re.compile(rf"\s*+(\[{{0,2}})\s*+({_DOTTED})\s*+[=\]]")
_ASSIGNMENT = re.compile(rf"(?:^|[{{,])\s*+({_DOTTED})\s*+=")


def read_toml(text: str, name: str) -> tuple[Any, dict[KeyPath, int]]:
    if re.search(rf"(?m)(?:^|[{{,\[])(?:[ \t]*+{_KEY}[ \t]*+\.){{{limits.NESTING}}}", text):  # slow in tomllib
        raise InputError(f"{name}: the spec nests deeper than {limits.NESTING} levels. Flatten it.")
    rows = text.split("\n")
    keys = _keys(rows)
    try:
        data = tomllib.loads(text)
    except ValueError as error:
        match = re.search(r"at line (\d+)", str(error))
        line = int(match[1]) if match else text.rstrip().count("\n") + 1
        path = next((path for path, number in keys if number == line), None)
        first = next((number for other, number in keys if other == path), line)
        if path and first < line:
            key = printable(".".join(path))
            raise InputError(f"{name}:{line}: {key}: given twice, on lines {first} and {line}. Keep one.") from None
        hint = 'Values with units go in quotes: "97 Hz".'
        raise InputError(f"{name}:{line}: this is not valid TOML: {printable(str(error))}. {hint}") from None
    lines = {path[:size]: number for path, number in reversed(keys) for size in range(1, len(path) + 1)}
    variants = data.get("variants")
    for variant, changes in variants.items() if isinstance(variants, dict) else ():
        if isinstance(changes, dict):
            data["variants"][variant] = _dotted_changes(changes, ("variants", variant), rows, lines)
    return data, lines


def _split(dotted: str) -> KeyPath:
    return tuple(key.strip("\"'") for key in re.findall(_KEY, dotted))


def _keys(rows: list[str]) -> list[tuple[KeyPath, int]]:
    """The tables and keys that start a line."""
    found: list[tuple[KeyPath, int]] = []
    table: KeyPath = ()
    last_item: dict[KeyPath, int] = {}
    for number, row in enumerate(rows, 1):
        match = _LINE.match(row)
        if not match or bool(match[1]) != match[0].endswith("]"):
            continue
        keys = _split(match[2])[: limits.NESTING]
        if not match[1]:
            found.append(((*table, *keys), number))
            continue
        table = ()
        for position, key in enumerate(keys, 1):
            table = (*table, key)
            if match[1] == "[[" and position == len(keys):
                last_item[table] = last_item.get(table, -1) + 1
            if table in last_item:
                table = (*table, str(last_item[table]))
        found.append((table, number))
    return found


def _dotted_changes(
    changes: dict[str, Any], top: KeyPath, rows: list[str], lines: dict[KeyPath, int]
) -> dict[str, Any]:
    """Makes `sampling.seed = 2` a dotted path again. As TOML's nested table, it would replace all of `sampling`."""
    result: dict[str, Any] = {}
    assigned: dict[int, set[KeyPath]] = {}

    def visit(path: KeyPath, value: Any) -> None:
        if isinstance(value, dict) and value and all(is_dotted((*path, key)) for key in value):
            for key, inner in value.items():
                visit((*path, key), inner)
        else:
            dotted = ".".join(path[len(top) :])
            result[dotted] = value
            lines[*top, dotted] = line_of(path)

    def line_of(path: KeyPath) -> int:
        return next((lines[path[:size]] for size in range(len(path), 0, -1) if path[:size] in lines), 1)

    def is_dotted(path: KeyPath) -> bool:
        line = line_of(path)
        if line not in assigned:
            keys = map(_split, _ASSIGNMENT.findall(rows[line - 1]))
            assigned[line] = {key[:size] for key in keys for size in range(2, len(key) + 1)}
        return any(path[start:] in assigned[line] for start in range(len(top) + 1))

    for key, value in changes.items():
        visit((*top, key), value)
    return result
