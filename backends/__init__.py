"""Where the arithmetic runs. `registry` lists the backends, and `protocol` says what each must do."""

from .protocol import Backend, BackendChoice, DeviceError, Ensemble
from .registry import open_backend, resolve_backend

__all__ = ["Backend", "BackendChoice", "DeviceError", "Ensemble", "open_backend", "resolve_backend"]
