"""Whether a device can build and run what the generator writes."""

import numpy as np

from ..schedules.program import preamble
from .device import Device, Runtime


def passes_trial(runtime: Runtime, device: Device) -> bool:
    precision = "double" if "double" in device.lanes else "single"
    kernel = runtime.build(preamble(precision, 4 if device.is_processor else 1, "random", "trial"))["trial"]
    result = np.zeros(1, np.float64 if precision == "double" else np.float32)
    buffer = runtime.allocate(result.nbytes)
    runtime.bind(kernel, [buffer])
    runtime.launch(kernel, 1, 1)
    runtime.read(buffer, result)
    return bool(abs(result[0] - 1) < 1e-5)
