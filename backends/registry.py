"""The one list of backends. Each is imported on first use, since a cached run needs none."""

from dataclasses import replace
from functools import lru_cache
from importlib import import_module
from itertools import chain
from typing import Any

from .notices import tell_of_no_doubles
from .protocol import Backend, BackendChoice, DeviceError

# Each is a package here, with two functions and perhaps a third:
#     settle(choice, precision) -> the choice with its device fixed; or it raises a DeviceError
#     open_settled(choice) -> Backend
#     is_preferred(precision) -> whether it is at its best on this machine
# `auto` takes the first that is preferred and works, or else the first that works. The last always does.
BACKENDS = ("opencl", "native", "cpu")
FALLBACK = BACKENDS[-1]
CHOICES = f"auto, {', '.join(sorted(BACKENDS)[:-1])} or {max(BACKENDS)}"


def resolve_backend(choice: BackendChoice, precision: str = "double") -> tuple[BackendChoice, str | None]:
    """The choice with nothing left open, and a line for the user if `auto` had to fall back."""
    if choice.name != "auto":
        return _package(choice.name).settle(choice, precision), None
    if choice.device is not None or choice.schedule != "auto":
        return resolve_backend(replace(choice, name="opencl"), precision)
    preferred = (name for name in BACKENDS[:-1] if _is_preferred(name, precision))
    reasons = {}
    for name in chain(preferred, BACKENDS[:-1]):
        try:
            return _package(name).settle(replace(choice, name=name), precision), None
        except DeviceError as error:
            reasons[name] = str(error)
    notice = " ".join([f"Using the slower {FALLBACK} backend.", *reversed(reasons.values())])
    return BackendChoice(FALLBACK, batch=choice.batch), notice


@lru_cache(maxsize=8)
def open_backend(choice: BackendChoice) -> Backend:
    """A worker sets WIGNERFLOW_THREADS and WIGNERFLOW_RANK first, to take only its share."""
    return _package(choice.name).open_settled(choice)


def resolve_with_doubles(choice: BackendChoice) -> tuple[BackendChoice, str | None]:
    """For the stages that always work in double precision. A device that has none leaves them to the next best."""
    try:
        return resolve_backend(choice)
    except DeviceError:
        single, _ = resolve_backend(choice, "single")  # raises again, unless the precision was the trouble
    settled = resolve_backend(BackendChoice(batch=choice.batch))
    tell_of_no_doubles(open_backend(single).description.partition(": ")[2].removesuffix(", GPU schedule"))
    return settled


def open_with_doubles(choice: BackendChoice) -> Backend:
    return open_backend(resolve_with_doubles(choice)[0])


def _is_preferred(name: str, precision: str) -> bool:
    try:
        package = _package(name)
    except DeviceError:
        return False
    return hasattr(package, "is_preferred") and package.is_preferred(precision)


def _package(name: str) -> Any:
    if name not in BACKENDS:
        raise DeviceError(f"There is no backend called {name!r}: choose {CHOICES}.")
    try:
        return import_module(f".{name}", __package__)
    except ImportError as error:  # not every system has pyopencl, or the loader that it links to
        raise DeviceError(f"The {name} backend needs a library that is missing here ({error}).") from None
