"""The content-addressed cache: `entries/KEY.wf.h5` for each finished stage, `parts/FAMILY/NAME.wf.h5` for its pieces.

There are no locks. Equal keys mean equal work, and files appear by rename, so it does not matter which writer wins.
"""

import contextlib
import os
import re
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import TypeVar

from ...specs.errors import InputError
from ...stages import Artifact, Parts
from ...theory.errors import RunError
from ..atomic import atomic_write, check_writable, remove_abandoned, write_error
from . import entry_format
from .entry_format import DamagedEntry, Label

SUFFIX = ".wf.h5"
KEY = re.compile(r"[0-9a-f]{64}")
PART_NAME = re.compile(r"[a-z0-9_-]{1,200}")

STATE_LIMIT = 2e9  # bytes of kept states: a few hundred Ramsey ensembles, and little of a laptop's disk
_Read = TypeVar("_Read")


def cache_folder(choice: str | os.PathLike[str] | None = None) -> Path:
    return Path(choice or os.environ.get("WIGNERFLOW_CACHE") or ".wignerflow").expanduser().absolute()


@dataclass(frozen=True)
class Slot:
    """Where one stage's work belongs."""

    stage: str
    key: str
    family: str
    lineage: str = ""  # a hash of the stage's name and the keys of its inputs, without its settings

    @property
    def address(self) -> str:
        return f"entries/{self.key}{SUFFIX}"


@dataclass(frozen=True)
class Cache:
    folder: Path
    warn: Callable[[str], None]
    state_limit: float = STATE_LIMIT  # bytes

    def prepare(self) -> None:
        """Called before computing. A run that finds everything needs no right to write."""
        try:
            (self.folder / "entries").mkdir(parents=True, exist_ok=True)
        except OSError as error:
            raise InputError(f"Cannot keep the cache in {self.folder}: {error.strerror}. Choose another.") from None
        check_writable(self.folder, "the cache")
        remove_abandoned(self.folder)

    def has(self, slot: Slot) -> bool:
        """Whether there is a file, whole or not."""
        return os.path.exists(self.folder / slot.address)

    def load(self, slot: Slot) -> Artifact | None:
        """The artifact, if it and all its parts are whole."""
        artifact = self.read(slot.address, slot.stage)
        if artifact is None:
            return None
        parts = self.parts(slot)
        # Every part is checked, so that all damage is reported and cleared at once.
        lost = [name for name in artifact.get("parts", []) if not self._is_whole(parts.address(name), slot.stage)]
        if lost:
            self.warn(f"The cached {slot.stage} is incomplete (parts missing or damaged: {len(lost)}); recomputing.")
            return None
        return artifact

    def save(self, slot: Slot, artifact: Artifact) -> Artifact:
        """Returns it as a later run will read it, so that fresh and cached artifacts cannot behave differently."""
        data = self.write(Label(slot.address, slot.stage, slot.family), artifact)
        return entry_format.decode(bytes(data), slot.address)

    def mark_used(self, slot: Slot) -> None:
        with contextlib.suppress(OSError):
            os.utime(self.folder / slot.address)

    def discard(self, slot: Slot) -> None:
        self.remove(slot.address)
        parts = self.parts(slot)
        for name in parts.names():
            parts.remove(name)

    def parts(self, slot: Slot) -> "CachedParts":
        return CachedParts(self, slot)

    def states(self, slot: Slot) -> Parts:
        return self.parts(slot)

    def read(self, address: str, stage: str) -> Artifact | None:
        return self._attempt(address, stage, lambda path: entry_format.decode(path.read_bytes(), address))

    def write(self, label: Label, artifact: Artifact) -> memoryview:
        try:
            data = entry_format.encode(artifact, label)
        except TypeError as error:
            raise RunError(f"The result of the stage {label.stage} cannot be stored: {error}.") from error
        path = self.folder / label.address
        try:
            path.parent.mkdir(parents=True, exist_ok=True)
        except OSError as error:
            raise write_error(path, error) from error
        with atomic_write(path, scratch=self.folder) as file:
            file.write(data)
        return data

    def remove(self, address: str) -> None:
        try:
            (self.folder / address).unlink(missing_ok=True)
        except OSError as error:
            raise RunError(f"Cannot remove {self.folder / address}: {error.strerror}.") from error

    def _is_whole(self, address: str, stage: str) -> bool:
        def verify(path: Path) -> bool:
            with path.open("rb") as file:
                entry_format.verify(file, address)
            return True

        return bool(self._attempt(address, stage, verify))

    def _attempt(self, address: str, stage: str, read: Callable[[Path], _Read]) -> _Read | None:
        path = self.folder / address
        try:
            return read(path)
        except (FileNotFoundError, NotADirectoryError):
            pass
        except DamagedEntry as error:
            self.warn(f"A cached file of {stage} is damaged ({error}) and must be recomputed: {path}")
            self._clear(path)
        except OSError as error:
            self.warn(f"A cached file of {stage} cannot be read ({error.strerror}) and must be recomputed: {path}")
        return None

    def _clear(self, damaged: Path) -> None:
        """A stage plans its work from the names of its parts, so a damaged one must not stay among them."""
        with contextlib.suppress(OSError):
            damaged.unlink()


class ReadOnlyCache(Cache):
    """For looking without changing: damage stays where it is, for the next run to report."""

    def _clear(self, damaged: Path) -> None:
        pass


@dataclass(frozen=True)
class CachedParts:
    """The `Parts` of one family."""

    cache: Cache
    slot: Slot

    def address(self, name: str) -> str:
        if not PART_NAME.fullmatch(name):
            raise ValueError(f"{name!r} is not a valid name for a part.")
        return f"parts/{self.slot.family}/{name}{SUFFIX}"

    def names(self) -> list[str]:
        files = (self.cache.folder / "parts" / self.slot.family).glob(f"*{SUFFIX}")
        return sorted(filter(PART_NAME.fullmatch, (path.name.removesuffix(SUFFIX) for path in files)))

    def load(self, name: str) -> Artifact | None:
        return self.cache.read(self.address(name), self.slot.stage)

    def save(self, name: str, artifact: Artifact) -> None:
        self.cache.write(Label(self.address(name), self.slot.stage, self.slot.family), artifact)

    def remove(self, name: str) -> None:
        self.cache.remove(self.address(name))
