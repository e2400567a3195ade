"""Listing and pruning the cache. Only files named and placed as the cache does it are ever touched."""

import contextlib
import time
from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path

from ...theory.errors import RunError
from ..atomic import remove_abandoned
from . import entry_format
from .entry_format import DamagedEntry, Label
from .layout import KEY, SUFFIX, cache_files, keyed_folders


@dataclass(frozen=True)
class Family:
    """The entries that share parts, and those parts. It is kept or removed as a whole."""

    key: str
    stage: str
    entries: tuple[Path, ...]
    parts: tuple[Path, ...]
    size: int  # bytes
    last_used: float  # seconds since the epoch

    @property
    def is_kept_states(self) -> bool:
        return any(path.parent.parent.name == "states" for path in self.parts)


def list_families(folder: Path) -> list[Family]:
    """Most recently used first."""
    families: dict[str, list[tuple[Path, Label]]] = defaultdict(list)
    for path in cache_files(folder / "entries"):
        if KEY.fullmatch(key := path.name.removesuffix(SUFFIX)):
            label = _label(path)
            families[label.family if KEY.fullmatch(label.family) else key].append((path, label))
    for pieces in (*keyed_folders(folder / "parts"), *keyed_folders(folder / "states")):
        families[pieces.name] += [(path, _label(path)) for path in cache_files(pieces)]
    found = []
    for key, files in families.items():
        with contextlib.suppress(FileNotFoundError, ValueError):  # a run or a prune is at work, or there are none
            statuses = [path.stat() for path, _ in files]
            stage = next((label.stage for _, label in files if label.stage), "unknown")
            entries = tuple(path for path, _ in files if path.parent.name == "entries")
            parts = tuple(path for path, _ in files if path.parent.name != "entries")
            size, used = sum(status.st_size for status in statuses), max(status.st_mtime for status in statuses)
            found.append(Family(key, stage, entries, parts, size, used))
    return sorted(found, key=lambda family: -family.last_used)


def damaged_files(folder: Path, family: Family) -> list[Path]:
    damaged = []
    for path in (*family.entries, *family.parts):
        try:
            with contextlib.suppress(FileNotFoundError), path.open("rb") as file:
                entry_format.verify(file, path.relative_to(folder).as_posix())
        except DamagedEntry:
            damaged.append(path)
    return damaged


def select(found: list[Family], older_than: float | None, keep_size: float | None) -> list[Family]:
    """Those unused for `older_than` seconds, and the least recently used beyond `keep_size` bytes."""
    chosen, total, now = [], 0, time.time()
    for family in found:
        total += family.size
        too_old = older_than is not None and now - family.last_used >= older_than
        if too_old or (keep_size is not None and total > keep_size):
            chosen.append(family)
    return chosen


def remove(folder: Path, chosen: Iterable[Family]) -> int:
    """Removes those, and what killed writers left. Returns the bytes freed."""
    freed = remove_abandoned(folder)
    for family in chosen:
        for path in (*family.entries, *family.parts):  # entries first, so that none is left without its parts
            try:
                path.unlink(missing_ok=True)
            except OSError as error:
                raise RunError(f"Cannot remove {path}: {error.strerror}.") from error
        for pieces in {path.parent for path in family.parts}:
            with contextlib.suppress(OSError):
                pieces.rmdir()  # only if it is empty
        freed += family.size
    return freed


def _label(path: Path) -> Label:
    try:
        with path.open("rb") as file:
            return entry_format.read_label(file)
    except (OSError, DamagedEntry):
        return Label("", "", "")
