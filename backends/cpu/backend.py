"""The `cpu` backend."""

import os

import numpy as np

from ...theory.basis.modes import Modes
from ...theory.equations.dynamics import Dynamics
from ...theory.sampling.distribution import Distribution
from .ensemble import SLAB_VALUES, CpuEnsemble
from .workspace import CpuWorkspace


class CpuBackend:
    has_doubles = True

    def __init__(self, threads: int | None = None) -> None:
        # A batch system may allow this process only some of the machine's cores.
        allowed = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
        self._threads = threads or allowed or 1

    @property
    def description(self) -> str:
        return f"cpu: NumPy and FFTW on {self._threads} thread{'s' * (self._threads > 1)}"

    def batch_size(self, values: int, precision: str) -> int:
        return self._threads * max(1, 2 * SLAB_VALUES // values)

    def ensemble(self, modes: Modes, distribution: Distribution, capacity: int, precision: str) -> CpuEnsemble:
        return CpuEnsemble(modes, distribution, capacity, precision, self._threads)

    def workspace(self, dynamics: Dynamics, preconditioner: np.ndarray) -> CpuWorkspace:
        return CpuWorkspace(dynamics, preconditioner, self._threads)
