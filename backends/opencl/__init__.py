"""The `opencl` backend: generated kernels, built and launched by an OpenCL runtime."""

from contextlib import suppress
from dataclasses import replace
from functools import partial

from ..codegen.backend import GeneratedBackend
from ..notices import tell_of_no_doubles, tell_once
from ..protocol import BackendChoice, DeviceError
from . import devices
from .runtime import OpenCLRuntime


def is_preferred(precision: str) -> bool:
    """Whether a GPU can do the work. If there is one that cannot, the user is told why."""
    gpus = [device for device in devices.all_devices() if devices.is_gpu(device)]
    if not gpus:
        return False
    able = [gpu for gpu in gpus if precision == "single" or devices.has_doubles(gpu)]
    if not able:
        tell_of_no_doubles(gpus[0].name.strip())
        return False
    with suppress(DeviceError):
        if devices.is_gpu(devices.all_devices()[devices.choose_device(None, precision)]):
            return True
    tell_once("failing GPU", f"{devices.failure(able[0])}, so the processor does its work. A newer driver may help.")
    return False


def settle(choice: BackendChoice, precision: str) -> BackendChoice:
    return replace(choice, device=str(devices.choose_device(choice.device, precision, choice.schedule)))


def open_settled(choice: BackendChoice) -> GeneratedBackend:
    device = devices.all_devices()[devices.choose_device(choice.device, "single", choice.schedule)]
    return GeneratedBackend("opencl", devices.describe(device), partial(OpenCLRuntime, device), choice.schedule)
