"""Amounts with their units, as flags and environment variables give them."""

import os
import re
from collections.abc import Mapping

from ..specs.errors import InputError
from .cache.store import STATE_LIMIT

BYTES = {"b": 1, "kb": 10**3, "mb": 10**6, "gb": 10**9, "tb": 10**12, "kib": 2**10, "mib": 2**20, "gib": 2**30}
KEEP_STATES = "WIGNERFLOW_KEEP_STATES"


def parse_amount(text: str, units: Mapping[str, int], example: str) -> float:
    """Only zero needs no unit."""
    match = re.fullmatch(r"([0-9]+\.?[0-9]*) *([a-z]*)", text.strip().lower())
    if not match or (match[2] not in units and (match[2] or float(match[1]))):
        raise InputError(f"Cannot read {text!r}. Write a number and one of {', '.join(units)}, as in {example}.")
    return float(match[1]) * units.get(match[2], 0)


def state_limit(choice: str | float | None = None) -> float:
    """The bytes of trajectories' states that the cache may keep. A number is in bytes."""
    if choice is None:
        text = os.environ.get(KEEP_STATES)
        return parse_amount(text, BYTES, f"{KEEP_STATES}=2GB") if text else STATE_LIMIT
    if isinstance(choice, str):
        return parse_amount(choice, BYTES, "--keep-states 2GB")
    if isinstance(choice, bool) or not isinstance(choice, int | float) or not choice >= 0:
        raise InputError(f"`keep_states` is a size such as '2GB', or a number of bytes, and not {choice!r}.")
    return choice
