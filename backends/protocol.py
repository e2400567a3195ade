"""All that a backend must do."""

from collections.abc import Sequence
from typing import Protocol

import numpy as np

from ..theory.basis.modes import Modes
from ..theory.equations.dynamics import Dynamics
from ..theory.errors import RunError
from ..theory.ground_state.imaginary_time import Workspace
from ..theory.sampling.distribution import Distribution
from ..theory.statistics.probes import Probe
from ..theory.stepping.pulses import Rotation
from ..theory.stepping.time_steps import Steps


class DeviceError(RunError):
    """The backend or device that was asked for does not work here."""


class Ensemble(Protocol):
    """A batch of trajectories. Between calls its state is their mode amplitudes, (trajectory, component, *shape)."""

    def start(self, first: int, count: int, amplitudes: np.ndarray | None = None) -> None:
        """Takes up trajectories first .. first + count - 1: drawn afresh, or from saved amplitudes."""

    def amplitudes(self) -> np.ndarray: ...

    def rotate(self, rotation: Rotation) -> None: ...

    def advance(self, dynamics: Dynamics, steps: Steps) -> None: ...

    def measure(self, probes: Sequence[Probe], time: float, readout: Rotation | None = None) -> list[np.ndarray]:
        """One array (trajectory, *kept axes) for each probe. `readout` is applied to a copy first."""


class Backend(Protocol):
    @property
    def description(self) -> str:
        """The backend's name, a colon, and the device."""

    @property
    def has_doubles(self) -> bool: ...

    def batch_size(self, values: int, precision: str) -> int:
        """How many trajectories to run together, when each needs `values` complex numbers of working memory."""

    def ensemble(self, modes: Modes, distribution: Distribution, capacity: int, precision: str) -> Ensemble: ...

    def workspace(self, dynamics: Dynamics, preconditioner: np.ndarray) -> Workspace:
        """Vector algebra in double precision, for the ground state."""
