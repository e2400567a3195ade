"""The NumPy and pyFFTW backend. It is the readable definition that the generated kernels are checked against."""

from ..machine import allowed_cores
from ..protocol import BackendChoice
from .backend import CpuBackend


def settle(choice: BackendChoice, precision: str) -> BackendChoice:
    return choice


def open_settled(choice: BackendChoice) -> CpuBackend:
    return CpuBackend(allowed_cores())
