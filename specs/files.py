"""Reads a spec file in any of its formats and encodings."""

import codecs
import json
import re
import stat
import tomllib
from pathlib import Path
from typing import Any

from . import limits
from .errors import InputError, KeyPath, printable
from .origin import Origin
from .yaml_reader import read_yaml

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"), (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"), (codecs.BOM_UTF16_BE, "utf-16"),
)  # fmt: skip


def read_bytes(path: Path, limit: int) -> bytes:
    name = printable(str(path))
    try:
        status = path.stat()
        if stat.S_ISDIR(status.st_mode):
            raise InputError(f"{name}: this is a folder. Name a file.")
        with path.open("rb") as file:
            content = (
                file.read(min(status.st_size or limits.FILE_BYTES, limit) + 1) if status.st_size <= limit else None
            )
    except FileNotFoundError:
        raise InputError(f"{name}: no such file. Check the path.") from None
    except InputError:
        raise
    except (OSError, ValueError) as error:
        raise InputError(f"{name}: cannot read the file: {getattr(error, 'strerror', None) or error}.") from None
    if content is None or len(content) > limit:
        raise InputError(f"{name}: the file is larger than the limit of {limit} bytes.")
    return content


def _decode(content: bytes, name: str) -> str:
    encodings = [encoding for mark, encoding in _MARKS if content.startswith(mark)][:1]
    if not encodings and b"\0" in content[:2]:  # UTF-16 with no mark
        encodings = ["utf-16-le" if content[0] else "utf-16-be"]
    for encoding in encodings or ("utf-8", "cp1252"):
        try:
            text = (content if encodings else content.removeprefix(codecs.BOM_UTF8)).decode(encoding)
        except UnicodeDecodeError:
            continue
        if "\0" not in text:
            return re.sub("\r+\n|\r", "\n", text).lstrip("\ufeff").removesuffix("\x1a")
    raise InputError(f"{name}: this is not a text file in a known encoding. Save the spec as UTF-8.")


def read_file(path: Path) -> tuple[Any, Origin]:
    name = printable(str(path), 1000)
    text = _decode(read_bytes(path, limits.FILE_BYTES), name)
    reader = {".toml": _read_toml, ".json": _read_json}.get(path.suffix.lower(), read_yaml)
    try:
        data, lines = reader(text, name) if text.strip() else (None, {})
    except RecursionError:
        raise InputError(f"{name}: the spec nests deeper than {limits.NESTING} levels. Flatten it.") from None
    if data is None or data == {}:
        raise InputError(f"{name}:1: the file is empty. A spec needs `system`, `basis` and `ground_state`.")
    return data, Origin(name, {(): 1, **lines}, folder=path.absolute().parent)


def _read_json(text: str, name: str) -> tuple[Any, dict[KeyPath, int]]:
    try:
        data = json.loads(text)
    except json.JSONDecodeError as error:
        raise InputError(f"{name}:{error.lineno}: this is not valid JSON: {error.msg}.") from None
    except ValueError:
        raise InputError(f"{name}: a number has too many digits.") from None
    # JSON is YAML too, and that reader knows lines and repeated keys.
    return data, read_yaml(text.replace("\t", " "), name)[1]


_TOML_KEY = r"""(?:[\w-]+|"[^"\n]*"|'[^'\n]*')"""
_TOML_LINE = re.compile(rf"\s*(\[{{0,2}})\s*({_TOML_KEY}(?:\s*\.\s*{_TOML_KEY})*)\s*[=\]]")


def _toml_keys(text: str) -> list[tuple[KeyPath, int]]:
    """The tables and keys that start a line. tomllib keeps no positions."""
    found: list[tuple[KeyPath, int]] = []
    table: KeyPath = ()
    last_item: dict[KeyPath, int] = {}
    for number, line in enumerate(text.split("\n"), 1):
        match = _TOML_LINE.match(line)
        if not match or (not match[1] and match[0].endswith("]")):
            continue
        keys = tuple(key.strip("\"'") for key in re.findall(_TOML_KEY, match[2]))[: limits.NESTING + 1]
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


def _read_toml(text: str, name: str) -> tuple[Any, dict[KeyPath, int]]:
    if re.search(rf"^(?:[^.\n=#]*\.){{{limits.NESTING * 4}}}", text, re.MULTILINE):  # tomllib is quadratic in these
        raise RecursionError
    keys = _toml_keys(text)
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
    return data, lines
