"""The five stages of a run. Here is what a stage is, and what the pipeline lends it while it computes."""

from collections.abc import Callable, Mapping
from concurrent.futures import Future
from dataclasses import dataclass, field
from typing import Any, Protocol

from ..backends.protocol import BackendChoice
from ..specs.experiment import Experiment

# Nested dicts (keyed by any text) and lists of NumPy arrays, numbers, text, booleans and None. Three keys have a
# meaning: "warnings" (a list of text), "devices" (descriptions of where it was computed; the host when absent) and
# "parts" (the names of the parts that belong to it, without which it is not whole).
Artifact = dict[str, Any]


class Parts(Protocol):
    """Pieces of a stage's work, kept as they finish. Names are made of lower-case letters, digits, "-" and "_"."""

    def names(self) -> list[str]: ...

    def load(self, name: str) -> Artifact | None:
        """None when it is missing or damaged; damage is reported."""

    def save(self, name: str, artifact: Artifact) -> None: ...

    def remove(self, name: str) -> None: ...


class Executor(Protocol):
    """Runs module-level functions on plain data, here or on workers."""

    @property
    def remote(self) -> bool:
        """If not, `submit` runs the function at once in the calling thread."""

    @property
    def slots(self) -> int:
        """How many functions can run at a time."""

    def submit(self, function: Callable[..., Any], /, *arguments: Any) -> Future[Any]: ...


@dataclass
class Context:
    backend: BackendChoice
    executor: Executor
    parts: Parts
    upstream_parts: Mapping[str, Parts]
    progress: Callable[[str, float, float], None]  # the activity, then work done and total work in any one unit
    asked_backends: Mapping[str, BackendChoice] = field(default_factory=dict)  # of every stage, with `auto` still open
    siblings: int = 1  # how many variants and sweep points of the stage the run has
    warn: Callable[[str], None] = lambda _: None  # of what belongs to this run, and not to the stored artifact
    resumed: bool = False  # set by a stage that found earlier work among its parts


@dataclass(frozen=True)
class Stage:
    name: str
    # Raised whenever the same settings would give a different artifact. A function can spare the unaffected entries.
    version: int | Callable[[Experiment], int]
    needs: tuple[str, ...]  # every stage whose artifact it reads
    settings: Callable[[Experiment], Any]  # its slice of the spec: frozen dataclasses, tuples and scalars
    compute: Callable[[Any, Mapping[str, Artifact], Context], Artifact]
    # Whether `auto` looks for a device. If not, the host is faster: building kernels and copying would take longer.
    # None for a stage that takes no backend.
    gains_from_device: Callable[[Experiment], bool] | None = None
    uses_workers: bool = False
    # The slice without what only extends the work (the number of trajectories). Equal families share their parts.
    family: Callable[[Any], Any] | None = None
