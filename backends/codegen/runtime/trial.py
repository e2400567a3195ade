"""Whether a device can build and run what the generator writes."""

import numpy as np

from ..ir.layout import power_of_two
from ..schedules.program import preamble
from ..schedules.tiles import GROUP_SIZE
from .device import Device, Runtime

_GROUPS, _MEMBERS, _ROUNDS = 2, 2, 3  # more than one of each, so that mixing them up shows


def trial_source(device: Device) -> str:
    lanes = min(power_of_two(device.lanes[_precision(device)]), 16) if device.is_processor else 1
    return preamble(_precision(device), lanes, "random", "trial")


def passes_trial(runtime: Runtime, device: Device) -> bool:
    """Of arithmetic and random numbers."""
    kernel = runtime.build(trial_source(device))["trial"]
    result = np.zeros(1, _real(device))
    buffer = runtime.allocate(result.nbytes)
    runtime.bind(kernel, [buffer])
    runtime.launch(kernel, 1, 1)
    runtime.read(buffer, result)
    return bool(abs(result[0] - 1) < 1e-5)


def passes_tile_trial(runtime: Runtime, device: Device) -> bool:
    """Of what the GPU schedule needs besides: its work-groups, all the local memory that it may take, and barriers."""
    size = device.local_memory // (2 * _real(device).itemsize)
    header = f"#define GROUP_SIZE {GROUP_SIZE}\n#define TILE_SIZE {size}\n"
    kernel = runtime.build(header + preamble(_precision(device), 1, "tile_trial"))["tile_trial"]
    values = np.arange(_MEMBERS * _GROUPS * size * 2, dtype=_real(device)).reshape(-1, size, 2)
    buffer, result = runtime.allocate(values.nbytes), np.empty_like(values)
    runtime.write(buffer, values)
    runtime.bind(kernel, [buffer, np.int32(_ROUNDS)])
    runtime.launch(kernel, _GROUPS * GROUP_SIZE, GROUP_SIZE, members=_MEMBERS)
    runtime.read(buffer, result)
    for _ in range(_ROUNDS):
        values = np.roll(values, -1, axis=1) + values[:, ::-1]
    return np.array_equal(result, values)  # whole numbers, which single precision holds too


def _precision(device: Device) -> str:
    return "double" if "double" in device.lanes else "single"


def _real(device: Device) -> np.dtype:
    return np.dtype(np.float64 if "double" in device.lanes else np.float32)
