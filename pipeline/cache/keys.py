"""Cache keys: hashes of exactly what a stage's result depends on."""

import hashlib
import json
from collections.abc import Mapping
from typing import Any

from ...specs.canonical import canonical
from .released_keys import released_spelling


def stage_key(name: str, version: int | str, settings: Any, upstream: Mapping[str, str]) -> str:
    """SHA-256 of a stage's identity, its slice of the spec, and the keys of the stages that it reads."""
    text = json.dumps([name, version, canonical(settings, released_spelling), sorted(upstream.items())], sort_keys=True)
    return hashlib.sha256(text.encode()).hexdigest()
