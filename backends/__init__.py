"""Where the arithmetic runs: `cpu` (NumPy and pyFFTW) or `opencl` (generated kernels)."""

from .protocol import Backend, DeviceError, Ensemble
from .registry import BackendChoice, DeviceReport, list_devices, open_backend, resolve_backend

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
