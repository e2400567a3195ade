"""Where the arithmetic runs: `cpu` (NumPy and pyFFTW) or `opencl` (generated kernels)."""

from .choice import BackendChoice, DeviceReport, list_devices, open_backend, resolve_backend
from .protocol import Backend, DeviceError, Ensemble

__all__ = [
    "Backend",
    "BackendChoice",
    "DeviceError",
    "DeviceReport",
    "Ensemble",
    "list_devices",
    "open_backend",
    "resolve_backend",
]
