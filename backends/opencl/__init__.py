"""The `opencl` backend: generated kernels, built and launched by an OpenCL runtime."""

from dataclasses import replace
from functools import partial

from ..codegen.backend import GeneratedBackend
from ..protocol import BackendChoice
from . import devices
from .runtime import OpenCLRuntime


def is_preferred(precision: str) -> bool:
    """Whether there is a GPU for the work."""
    return any(
        devices.is_gpu(own) and (precision == "single" or devices.has_doubles(own)) for own in devices.all_devices()
    )


def settle(choice: BackendChoice, precision: str) -> BackendChoice:
    return replace(choice, device=str(devices.choose_device(choice.device, precision)))


def open_settled(choice: BackendChoice) -> GeneratedBackend:
    device = devices.all_devices()[devices.choose_device(choice.device, "single")]
    return GeneratedBackend("opencl", devices.describe(device), partial(OpenCLRuntime, device), choice.schedule)
