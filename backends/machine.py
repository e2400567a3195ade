"""How much of the machine this process may use."""

import contextlib
import os
from pathlib import Path


def allowed_cores() -> int:
    """A worker's share in WIGNERFLOW_THREADS, or else all that `taskset` or a batch system leaves to it."""
    pinned = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return int(os.environ.get("WIGNERFLOW_THREADS", 0)) or pinned or 1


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
        lines = [line.split(":", 2) for line in membership.read_text(encoding="utf-8").splitlines()]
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
                limits.append(int((base / folder / name).read_text(encoding="utf-8")))
    return limits
