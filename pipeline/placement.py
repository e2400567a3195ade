"""Which backend each stage is asked to use."""

from collections.abc import Iterable, Mapping, Sequence
from typing import TypeAlias

from ..backends import BackendChoice
from ..backends.protocol import SCHEDULE_NAMES
from ..backends.registry import BACKENDS, CHOICES, FALLBACK
from ..specs.errors import InputError
from ..stages import Stage

# "cpu", or "evolution=opencl", or a list of those, or {"evolution": "opencl"}.
BackendRequest: TypeAlias = str | Iterable[str] | Mapping[str, str]


def choose_backends(
    stages: Sequence[Stage], request: BackendRequest, device: str | int | None, schedule: str, batch: int | None
) -> dict[str, BackendChoice]:
    """A choice for every stage, with `auto` still open. A stage's own choice wins over the general one."""
    if schedule not in SCHEDULE_NAMES:
        raise InputError(f"There is no schedule called {schedule!r}: choose auto, cpu or gpu.")
    if batch is not None and not (isinstance(batch, int) and batch >= 1):
        raise InputError(f"The batch is a whole number of trajectories, at least 1, not {batch}.")
    asked = _parse(request)
    general = asked.pop(None, "auto")
    movable = [stage.name for stage in stages if stage.gains_from_device]
    for stage_name, name in asked.items():
        if stage_name not in (known := [stage.name for stage in stages]):
            raise InputError(f"There is no stage called {stage_name!r}. The stages are {', '.join(known)}.")
        if name not in ("auto", FALLBACK) and stage_name not in movable:
            raise InputError(f"The stage {stage_name} is Python, and runs on the host only. Give it no backend.")
    names = {stage.name: asked.get(stage.name, general) if stage.name in movable else FALLBACK for stage in stages}
    if not {"auto", "opencl"} & set(names.values()) and (device is not None or schedule != "auto"):
        raise InputError("--device and --schedule are for the opencl backend, and no stage was given that one.")
    return {
        stage_name: BackendChoice(name, batch=batch)
        if name not in ("auto", "opencl")
        else BackendChoice(name, None if device is None else str(device), schedule, batch)
        for stage_name, name in names.items()
    }


def _parse(request: BackendRequest) -> dict[str | None, str]:
    if isinstance(request, Mapping):
        request = [f"{stage}={name}" for stage, name in request.items()]
    asked: dict[str | None, str] = {}
    for item in [request] if isinstance(request, str) else request:
        stage, _, name = (word.strip() for word in item.rpartition("="))
        if name.lower() not in ("auto", *BACKENDS):
            raise InputError(f"There is no backend called {name!r}: choose {CHOICES}.")
        asked[stage or None] = name.lower()
    return asked
