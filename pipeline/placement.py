"""Which backend each stage is asked to use."""

from collections.abc import Iterable, Mapping, Sequence
from typing import TypeAlias

from ..backends import BackendChoice
from ..specs.errors import InputError
from ..stages import Stage

# "cpu", or "evolution=opencl", or a list of those, or {"evolution": "opencl"}.
BackendRequest: TypeAlias = str | Iterable[str] | Mapping[str, str]

_BACKENDS = ("auto", "cpu", "opencl")
_SCHEDULES = ("auto", "cpu", "gpu")


def choose_backends(
    stages: Sequence[Stage], request: BackendRequest, device: str | int | None, schedule: str, batch: int | None
) -> dict[str, BackendChoice]:
    """A choice for every stage, with `auto` still open. A stage's own choice wins over the general one."""
    if schedule not in _SCHEDULES:
        raise InputError(f"There is no schedule called {schedule!r}: choose auto, cpu or gpu.")
    if batch is not None and not (isinstance(batch, int) and batch >= 1):
        raise InputError(f"The batch is a whole number of trajectories, at least 1, not {batch}.")
    asked = _parse(request)
    general = asked.pop(None, "auto")
    movable = [stage.name for stage in stages if stage.uses_backend]
    for stage_name, name in asked.items():
        check_stage_name(str(stage_name), stages)
        if name == "opencl" and stage_name not in movable:
            raise InputError(f"The stage {stage_name} runs on the host only. {' and '.join(movable)} can use opencl.")
    names = {stage.name: asked.get(stage.name, general) if stage.uses_backend else "cpu" for stage in stages}
    if set(names.values()) == {"cpu"} and (device is not None or schedule != "auto"):
        raise InputError("--device and --schedule are for the opencl backend, and no stage was given that one.")
    return {
        stage_name: BackendChoice("cpu", batch=batch)
        if name == "cpu"
        else BackendChoice(name, None if device is None else str(device), schedule, batch)
        for stage_name, name in names.items()
    }


def check_stage_name(name: str, stages: Sequence[Stage]) -> None:
    names = [stage.name for stage in stages]
    if name not in names:
        raise InputError(f"There is no stage called {name!r}. The stages are {', '.join(names)}.")


def _parse(request: BackendRequest) -> dict[str | None, str]:
    if isinstance(request, Mapping):
        request = [f"{stage}={name}" for stage, name in request.items()]
    asked: dict[str | None, str] = {}
    for item in [request] if isinstance(request, str) else request:
        stage, _, name = (word.strip() for word in item.rpartition("="))
        if name.lower() not in _BACKENDS:
            raise InputError(f"There is no backend called {name!r}: choose auto, cpu or opencl.")
        asked[stage or None] = name.lower()
    return asked
