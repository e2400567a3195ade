"""Refusing a job that cannot fit, before anything is allocated."""

import shutil
from pathlib import Path

from rich.filesize import decimal

from ..backends.machine import available_memory
from ..specs import Spec
from ..specs.errors import InputError
from ..specs.io.loading import locate
from .cost import Cost


def check_memory(spec: Spec, cost: Cost, label: str = "") -> None:
    available = available_memory()
    if cost.memory > available:
        raise InputError(
            f"{locate(spec, cost.limiting_key)}: {f'for {label}, ' if label else ''}this run needs about "
            f"{decimal(int(cost.memory))} of memory, and there is {decimal(available)}. "
            f"{cost.advice}, or use a larger machine."
        )


def disk_warning(folder: Path, needed: float) -> str | None:
    """Only a warning, since the estimate is rough and a full disk loses no finished work."""
    existing = next(path for path in (folder, *folder.parents) if path.exists())
    free = shutil.disk_usage(existing).free
    if needed > free:
        return f"This run may store {decimal(int(needed))} in {folder}, where {decimal(free)} is free."
    return None
