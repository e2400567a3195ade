"""Cache keys: hashes of exactly what a stage's result depends on."""

import dataclasses
import hashlib
import json
from collections.abc import Mapping
from typing import Any

import numpy as np

from .released_keys import released_spelling


def stage_key(name: str, version: int | str, settings: Any, upstream: Mapping[str, str]) -> str:
    """SHA-256 of a stage's identity, its slice of the spec, and the keys of the stages that it reads."""
    text = json.dumps([name, version, canonical(settings), sorted(upstream.items())], sort_keys=True)
    return hashlib.sha256(text.encode()).hexdigest()


def canonical(value: Any) -> Any:
    """JSON data that is equal for equal settings, and differs otherwise.

    A dataclass field is left out while it has its default, so adding an option keeps every old key. Changing a default
    therefore needs a new stage version.
    """
    if isinstance(value, np.generic):
        value = value.item()
    if value is None or isinstance(value, bool | str):
        return value
    if isinstance(value, int):
        return {"number": hex(value)}
    if isinstance(value, float):
        return canonical(int(value)) if value.is_integer() else {"number": value.hex()}
    if isinstance(value, complex):
        return {"complex": [canonical(value.real), canonical(value.imag)]}
    if isinstance(value, tuple | list):
        return [canonical(item) for item in value]
    if isinstance(value, frozenset | set):
        return {"set": sorted(map(canonical, value), key=json.dumps)}
    if isinstance(value, Mapping):
        return {"mapping": sorted(map(canonical, value.items()), key=json.dumps)}
    if dataclasses.is_dataclass(value) and not isinstance(value, type):
        name, fields = released_spelling(value, _changed_fields(value))
        return {"class": name, "fields": {key: canonical(item) for key, item in fields.items()}}
    raise TypeError(f"A {type(value).__name__} cannot be part of a cache key.")


def _changed_fields(instance: Any) -> dict[str, Any]:
    changed = {}
    for field in dataclasses.fields(instance):
        if field.compare:
            value = getattr(instance, field.name)
            if field.default is dataclasses.MISSING or value != field.default:
                changed[field.name] = value
    return changed
