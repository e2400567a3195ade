"""Choosing a backend by name. Backends are imported on first use, since a cached run needs neither."""

import os
from dataclasses import dataclass
from functools import lru_cache

from .protocol import Backend, DeviceError

RUNTIME_ADVICE = "install your GPU's OpenCL driver, or PoCL (Debian and Ubuntu: apt install pocl-opencl-icd)"


@dataclass(frozen=True)
class BackendChoice:
    """Plain data, so that it can be sent to a worker and opened there."""

    name: str = "auto"  # auto, cpu or opencl
    device: str | None = None  # a number from `list_devices`, or part of a device's name
    schedule: str = "auto"  # OpenCL only: auto, cpu or gpu
    batch: int | None = None  # trajectories in a block; the backend's choice when None


@dataclass(frozen=True)
class DeviceReport:
    index: int
    name: str
    platform: str
    kind: str  # cpu, gpu or other
    cores: int
    memory: int  # bytes
    doubles: bool
    problem: str | None  # why a trial kernel failed on it; None when it works


def list_devices() -> list[DeviceReport]:
    """Every OpenCL device, each probed with a build."""
    from .opencl.devices import reports

    return reports()


def resolve_backend(choice: BackendChoice, precision: str = "double") -> tuple[BackendChoice, str | None]:
    """The choice with `auto` settled, and a line for the user if that meant falling back to `cpu`."""
    if choice.name == "cpu":
        return choice, None
    opencl = BackendChoice("opencl", choice.device, choice.schedule, choice.batch)
    try:
        backend = open_backend(opencl)
        if precision == "double" and not backend.has_doubles:
            raise DeviceError(f"{backend.description} has no double precision: set numerics.precision to single")
    except DeviceError as error:
        if choice.name == "opencl" or choice.device is not None:
            raise
        return BackendChoice("cpu", batch=choice.batch), f"Using the slower cpu backend. {error}"
    return opencl, None


@lru_cache(maxsize=8)
def open_backend(choice: BackendChoice) -> Backend:
    """Opens a settled choice. A worker sets WIGNERFLOW_THREADS and WIGNERFLOW_RANK first, to take only its share."""
    threads = int(os.environ.get("WIGNERFLOW_THREADS", 0)) or None
    if choice.name == "cpu":
        from .cpu import CpuBackend

        return CpuBackend(threads)
    if choice.name == "opencl":
        from .opencl.backend import OpenCLBackend
        from .opencl.devices import choose_device

        device = choose_device(choice.device, int(os.environ.get("WIGNERFLOW_RANK", 0)), threads)
        return OpenCLBackend(device, choice.schedule)
    raise DeviceError(f"There is no backend called {choice.name!r}: choose auto, cpu or opencl.")
