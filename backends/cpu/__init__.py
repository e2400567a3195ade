"""The NumPy and pyFFTW backend. It is the readable definition that the generated kernels are checked against."""

from .backend import CpuBackend

__all__ = ["CpuBackend"]
