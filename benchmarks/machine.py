"""The hardware that the figures belong to."""

import os
import platform
import re
from pathlib import Path


def cores() -> int:
    """Those that this process may use, so `taskset` limits both codes."""
    return len(os.sched_getaffinity(0))


def description() -> str:
    found = re.search(r"model name\s*: (.+)", Path("/proc/cpuinfo").read_text())
    return f"{found[1] if found else platform.machine()}, {cores()} core{'s' * (cores() > 1)}"
