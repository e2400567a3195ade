"""The files that `sampling.from` names: another spec, a results file with fields, or a NumPy array."""

import base64
import hashlib
import io
import json
import os
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any, TypeAlias

from .. import limits
from ..errors import InputError, quoted
from ..experiment import Experiment, FieldsFile
from .extends import extended
from .files import as_typed, is_hdf5, read_bytes, read_file
from .origin import Origin
from .profile_files import unembedded

Chain: TypeAlias = tuple[str, ...]  # the files that have led here
# From a spec's data to its one experiment and its stored form.
ResolveSpec: TypeAlias = Callable[[Any, Origin, Chain], tuple[Experiment, str]]
_VALUES_AT_ONCE = 1 << 20


@dataclass(frozen=True)
class Source:
    """A spec has only an experiment, an array only fields, and a results file both."""

    name: str
    experiment: Experiment | None = None
    fields: FieldsFile | None = None
    shape: tuple[int, ...] = ()  # of the fields
    copy: bytes | None = None  # what a results file keeps of it


class Sources:
    """Reads each file once, from the spec's embedded files or else relative to the spec."""

    def __init__(self, origin: Origin, embedded: Mapping[str, str], chain: Chain, resolve_spec: ResolveSpec) -> None:
        self._origin, self._embedded, self._chain, self._resolve_spec = origin, embedded, chain, resolve_spec
        self._used: dict[str, Source] = {}

    def get(self, name: Any) -> Source:
        if not isinstance(name, str):
            raise InputError("expected the name of a spec file, a results file or a .npy file.")
        if name not in self._origin.sources:
            self._origin.sources[name] = self._read(name)
        return self._used.setdefault(name, self._origin.sources[name])

    def embedded(self) -> dict[str, str]:
        return {name: base64.b64encode(source.copy).decode() for name, source in self._used.items() if source.copy}

    def stored_name(self, name: str) -> str:
        return str(self._origin.file_path(name)) if name in self._used and not self._used[name].copy else name

    def _read(self, name: str) -> Source:
        path = self._origin.file_path(name)
        content = unembedded(name, self._embedded) if name in self._embedded else None
        if name.lower().endswith(".npy"):
            return _array(name, path, content)
        if len(self._chain) >= limits.SPEC_FILES:
            raise InputError(f"more than {limits.SPEC_FILES} specs start from each other. Join some of them.")
        if content is not None:
            data, origin, link = _json(content, name), Origin(name, folder=self._origin.folder), ""
        elif is_hdf5(path):
            return self._results(name, path)
        else:
            data, origin = extended(*read_file(as_typed(path)))
            link = os.path.realpath(path)
            if link in self._chain:
                raise InputError(f"{name} ends up starting from itself, which is a cycle. Remove one of the links.")
        experiment, stored = self._resolve_spec(data, origin, (*self._chain, link))
        return Source(name, experiment, copy=stored.encode())

    def _results(self, name: str, path: Path) -> Source:
        import h5py  # most specs have no such file

        try:
            with path.open("rb") as raw, h5py.File(raw, "r") as file:
                data = _json(file["provenance/spec"][()], name)
                experiment, _ = self._resolve_spec(without_code_or_start(data), Origin(name), (*self._chain, ""))
                address = "/".join([*(data.get("variants") or ()), "fields"])
                if address not in file:
                    raise InputError(f"{name} holds no fields. Run its spec with `numerics.keep_fields: true`.")
                swept = len(data.get("sweep") or ())
                shape, last_sample = file[address].shape[swept + 1 :], (0,) * swept + (-1,)
        except InputError:
            raise
        except (OSError, KeyError, ValueError, TypeError, AttributeError) as error:
            raise InputError(f"{name} is not a results file of wignerflow, or it is damaged ({error}).") from None
        read = _while_unchanged(path, partial(_read_results, path, address, last_sample))
        return Source(name, experiment, _checked_fields(name, path, shape, read), shape)


def without_code_or_start(stored: dict[str, Any]) -> dict[str, Any]:
    """A results file's spec, changed so that it loads without its custom observables and whatever it went on from.

    Its basis and sequence are as they were, and so is whether it is a mean field.
    """

    def stripped(value: Any) -> Any:
        if not isinstance(value, dict):
            return value
        if value.get("kind") == "custom":
            return {"kind": "energy"}
        return {key: stripped(item) for key, item in value.items()}

    data = stripped(stored)
    if (data.get("sampling") or {}).get("from") is not None:
        is_mean_field = data["sampling"].get("state") == "mean_field"
        data |= {"ground_state": {"atoms": 0}, "sampling": {"state": "mean_field" if is_mean_field else "coherent"}}
    return data


def _json(content: bytes, name: str) -> dict[str, Any]:
    try:
        return dict(json.loads(content))
    except (ValueError, TypeError, RecursionError):
        raise InputError(f"the stored spec of {quoted(name)} is damaged.") from None


def _read_results(path: Path, address: str, sample: tuple[int, ...], first: int, stop: int) -> Any:
    import h5py

    with path.open("rb") as raw, h5py.File(raw, "r") as file:
        return file[address][(*sample, slice(first, stop))]


def _array(name: str, path: Path, content: bytes | None) -> Source:
    import numpy as np

    if content is None and not (path.is_file() and path.stat().st_size > limits.EMBEDDED_FIELDS_BYTES):
        content = read_bytes(path, limits.EMBEDDED_FIELDS_BYTES)
    values: Any
    try:
        if content is None:
            values = np.lib.format.open_memmap(path, mode="r")
        else:
            values = np.lib.format.read_array(io.BytesIO(content), allow_pickle=False)
    except Exception:  # a damaged header raises anything from SyntaxError to MemoryError
        values = None
    if values is None or values.dtype.kind not in "biufc":
        raise InputError(f"{quoted(name)} is not a .npy file of numbers. Write it with numpy.save.")

    def read(first: int, stop: int) -> Any:
        return values[first:stop]

    fields = _checked_fields(name, path, values.shape, read if content else _while_unchanged(path, read))
    return Source(name, None, fields, values.shape, content)


def _while_unchanged(path: Path, read: Callable[[int, int], Any]) -> Callable[[int, int], Any]:
    """The cache's keys stand for the file as it was when the spec was loaded."""

    def stamp() -> tuple[int, int]:
        status = path.stat()
        return status.st_size, status.st_mtime_ns

    def checked(first: int, stop: int) -> Any:
        if not path.exists() or stamp() != loaded:
            raise InputError(f"{path} has changed since the spec was loaded. Load the spec again.")
        return read(first, stop)

    loaded = stamp()
    return checked


def _checked_fields(name: str, path: Path, shape: tuple[int, ...], read: Callable[[int, int], Any]) -> FieldsFile:
    import numpy as np

    def as_complex(first: int, stop: int) -> Any:
        return np.asarray(read(first, stop) + 0.0, dtype="<c16", order="C")  # adding zero clears negative zeros

    if len(shape) < 2 or not all(shape):
        raise InputError(f"{quoted(name)} has the shape {shape}, and a start needs (trajectory, component, *grid).")
    digest, rows = hashlib.sha256(repr(shape).encode()), max(1, _VALUES_AT_ONCE // int(np.prod(shape[1:])))
    for first in range(0, shape[0], rows):
        values = as_complex(first, first + rows)
        if not np.isfinite(values).all():
            raise InputError(f"the fields in {quoted(name)} are not all finite.")
        digest.update(values.tobytes())
    return FieldsFile(digest.hexdigest(), as_complex, str(path))
