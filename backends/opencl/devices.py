"""Finding OpenCL devices that really work. Some runtimes list a device and then fail every build."""

import os
import time
import warnings
from functools import lru_cache

import numpy as np
import pyopencl as cl

from ..protocol import DeviceError
from ..registry import RUNTIME_ADVICE, DeviceReport

_TRIAL = "__kernel void trial(__global int *out) { out[get_global_id(0)] = 42; }"


def build(context: cl.Context, source: str, options: str = "") -> cl.Program:
    """Runtimes keep their own cache of binaries. PoCL's can fail a build while another process fills it."""
    attempts = 3
    while True:
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore", cl.CompilerWarning)
                return cl.Program(context, source).build(options)
        except cl.Error:
            attempts -= 1
            if not attempts:
                raise
            time.sleep(0.1 + os.getpid() % 7 / 20)


@lru_cache
def context_of(device: cl.Device) -> cl.Context:
    return cl.Context([device])


def is_cpu(device: cl.Device) -> bool:
    return bool(device.type & cl.device_type.CPU) and not device.type & cl.device_type.GPU


def has_doubles(device: cl.Device) -> bool:
    return "cl_khr_fp64" in device.extensions


@lru_cache
def _all_devices() -> list[cl.Device]:
    devices = []
    try:
        platforms = cl.get_platforms()
    except cl.Error:
        platforms = []
    for platform in platforms:
        try:
            devices += platform.get_devices()
        except cl.Error:
            continue
    return devices


@lru_cache
def _problem(device: cl.Device) -> str | None:
    try:
        context, result = context_of(device), np.zeros(1, np.int32)
        queue, buffer = cl.CommandQueue(context), cl.Buffer(context, cl.mem_flags.READ_WRITE, result.nbytes)
        cl.Kernel(build(context, _TRIAL), "trial")(queue, (1,), (1,), buffer)
        cl.enqueue_copy(queue, result, buffer)
    except cl.Error as error:
        return str(error).strip().splitlines()[0]
    return None if result[0] == 42 else "a trial kernel gave a wrong answer"


def reports() -> list[DeviceReport]:
    return [
        DeviceReport(
            index,
            device.name.strip(),
            device.platform.name.strip(),
            "cpu" if is_cpu(device) else "gpu" if device.type & cl.device_type.GPU else "other",
            device.max_compute_units,
            device.global_mem_size,
            has_doubles(device),
            _problem(device),
        )
        for index, device in enumerate(_all_devices())
    ]


def choose_device(wanted: str | None, rank: int, threads: int | None) -> cl.Device:
    """The best working device that matches `wanted`. Workers on one host take equally good ones in turn."""
    if threads:
        for name in ("POCL_MAX_PTHREAD_COUNT", "POCL_CPU_MAX_CU_COUNT"):  # before and since PoCL 4
            os.environ.setdefault(name, str(threads))
    matching = [
        device
        for index, device in enumerate(_all_devices())
        if wanted is None
        or (
            wanted == str(index)
            if wanted.isdigit()
            else wanted.lower() in f"{device.platform.name} {device.name}".lower()
        )
    ]
    if wanted is not None and not matching:
        raise DeviceError(f"No OpenCL device matches {wanted!r}. `wignerflow devices` lists them.")
    working = [device for device in matching if _problem(device) is None]
    if not working:
        cause = (
            f"{matching[0].name.strip()} fails a trial kernel ({_problem(matching[0])})"
            if matching
            else "No OpenCL device was found"
        )
        raise DeviceError(f"{cause}: {RUNTIME_ADVICE}.")

    def merit(device: cl.Device) -> tuple[bool, bool]:
        return has_doubles(device), not is_cpu(device)

    best = [device for device in working if merit(device) == max(map(merit, working))]
    return best[rank % len(best)]
