"""What a run tells about itself."""

import logging
import threading
from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal, TypeAlias

# Called with the stage (and which cases it serves), the activity, work done and total work. From several threads when
# there are workers.
Progress: TypeAlias = Callable[[str, str, float, float], None]

LOG = logging.getLogger("wignerflow")


@dataclass(frozen=True)
class StageReport:
    """One node of the graph. `backend` and `devices` tell where it was computed, even when that was in another run."""

    name: str
    status: Literal["computed", "cached", "resumed"]
    backend: str  # cpu, opencl, or cpu+opencl for work begun on one and finished on the other
    seconds: float
    cases: str  # the variants and sweep points that it serves; empty when it serves all
    devices: tuple[str, ...]
    step: float | None  # the longest time step used, for evolution


class WarningLog:
    """Collects each warning once, and logs it as it arises."""

    def __init__(self) -> None:
        self._seen: dict[str, None] = {}
        self._lock = threading.Lock()

    def add(self, text: str) -> None:
        with self._lock:
            if text in self._seen:
                return
            self._seen[text] = None
        LOG.warning("%s", text)

    @property
    def texts(self) -> list[str]:
        return list(self._seen)
