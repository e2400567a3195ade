"""A batch of trajectories that stays on the device."""

import math
from collections.abc import Callable, Sequence
from functools import lru_cache
from typing import TypeVar

import numpy as np

from ...theory.basis.modes import Modes
from ...theory.equations.dynamics import Dynamics
from ...theory.sampling.distribution import Distribution
from ...theory.statistics.probes import Probe
from ...theory.stepping.imprints import InstantOperation
from ...theory.stepping.steppers import RUNGE_KUTTA, SPLIT_STEP, stepper
from ...theory.stepping.time_steps import Steps
from . import runge_kutta, split_step
from .instants import write_draw, write_operation
from .launcher import Compiled, Launcher
from .layout import Layout
from .measurement import Measurement
from .routine import Routine
from .rows import RowTable

Written = TypeVar("Written")
_STEPPERS = {SPLIT_STEP: split_step, RUNGE_KUTTA: runge_kutta}


def state_size(layout: Layout, modes: Modes) -> int:
    return modes.components * math.prod(layout.folded(modes.shape))


def write_steps(routine: Routine, dynamics: Dynamics, size: float) -> None:
    _STEPPERS[stepper(dynamics)].write(routine, dynamics, size)


class DeviceEnsemble:
    def __init__(self, launcher: Launcher, modes: Modes, distribution: Distribution) -> None:
        self._launcher, self._layout, self._modes, self._distribution = launcher, launcher.layout, modes, distribution
        self._first, self._count = 0, self._layout.count
        self._compiled = lru_cache(64)(self._compile)

    def start(self, first: int, count: int, amplitudes: np.ndarray | None = None) -> None:
        self._first, self._count = first, count
        if amplitudes is None and self._distribution.noise:
            self._run(*self._compiled("draw", write_draw, self._distribution))
        else:
            given = self._distribution.draw(np.arange(count)) if amplitudes is None else amplitudes
            with np.errstate(under="ignore"):
                self._launcher.upload(self._layout.pack(given), "state")

    def amplitudes(self) -> np.ndarray:
        layout = self._layout
        raw = self._launcher.download("state", 2 * layout.groups * layout.lanes * state_size(layout, self._modes))
        return layout.unpack(raw, self._modes.mask.shape)[: self._count]

    def apply(self, operation: InstantOperation) -> None:
        self._run(*self._compiled("instant", write_operation, operation))

    def advance(self, dynamics: Dynamics, steps: Steps) -> None:
        rows = _STEPPERS[stepper(dynamics)].rows(dynamics, steps)
        self._run(self._compiled("advance", write_steps, dynamics, steps.size)[0], rows)
        self._launcher.runtime.finish()

    def measure(
        self, probes: Sequence[Probe], time: float, readout: InstantOperation | None = None
    ) -> list[np.ndarray]:
        if readout:
            self._launcher.copy("state", "copy")
            operation, rows = self._compiled("instant", write_operation, readout)
            self._run(operation, rows, "copy")
        compiled, measurement = self._compiled("measure", Measurement, self._modes, tuple(probes))
        self._run(compiled, RowTable(times=np.array([time])), "copy" if readout else "state")
        with np.errstate(all="ignore"):  # the caller looks for divergence
            return [values[: self._count] for values in measurement.read(compiled.results())]

    def _compile(self, name: str, write: Callable[..., Written], *arguments: object) -> tuple[Compiled, Written]:
        routine = Routine(name, self._layout, state_size(self._layout, self._modes))
        written = write(routine, *arguments)
        return Compiled(self._launcher, routine), written

    def _run(self, compiled: Compiled, rows: RowTable | None = None, state: str = "state") -> None:
        compiled.run(rows, self._distribution.key, self._first, state)
