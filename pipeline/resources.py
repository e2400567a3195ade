"""Refusing a job that cannot fit, before anything is allocated."""

import contextlib
import shutil
from pathlib import Path

from rich.filesize import decimal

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
            f"Reduce {cost.limiting_key}, or use a larger machine."
        )


def disk_warning(folder: Path, needed: float) -> str | None:
    """Only a warning, since the estimate is rough and a full disk loses no finished work."""
    existing = next(path for path in (folder, *folder.parents) if path.exists())
    free = shutil.disk_usage(existing).free
    if needed > free:
        return f"This run may store {decimal(int(needed))} in {folder}, where {decimal(free)} is free."
    return None


def available_memory() -> int:
    """In bytes: the least of what the machine has free, and the limits of a container, a batch job or `ulimit -v`."""
    import psutil

    limits = [psutil.virtual_memory().available, *cgroup_limits()]
    if hasattr(psutil, "RLIMIT_AS") and (soft := psutil.Process().rlimit(psutil.RLIMIT_AS)[0]) > 0:
        limits.append(soft)
    return int(min(limits))


def cgroup_limits(membership: Path = Path("/proc/self/cgroup"), root: Path = Path("/sys/fs/cgroup")) -> list[int]:
    """The memory limits of this process's control group and of those above it, in either version of cgroups."""
    try:
        lines = [line.split(":", 2) for line in membership.read_text().splitlines()]
    except OSError:
        return []
    limits = []
    for _, controllers, group in lines:
        if controllers and "memory" not in controllers.split(","):
            continue
        base, name = (root / "memory", "memory.limit_in_bytes") if controllers else (root, "memory.max")
        relative = Path(group.lstrip("/"))
        for folder in (relative, *relative.parents):
            with contextlib.suppress(OSError, ValueError):  # no such file, or "max"
                limits.append(int((base / folder / name).read_text()))
    return limits
