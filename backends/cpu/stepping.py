"""What every stepper works with. Amplitudes and values are (component, trajectory, ...)."""

from dataclasses import dataclass
from functools import partial

import numpy as np

from ...theory.equations.dynamics import Dynamics
from ...theory.stepping.steppers import jump_method
from ...theory.stepping.time_steps import Steps
from .force import Transform, projected_force
from .local_terms import LocalTerms, runge_kutta_step


@dataclass(frozen=True)
class Stepping:
    """Of some trajectories, through one batch of steps."""

    dynamics: Dynamics
    steps: Steps
    local: LocalTerms
    transform: Transform
    key: tuple[int, int]
    trajectories: np.ndarray

    def force(self, amplitudes: np.ndarray, time: float) -> np.ndarray:
        return projected_force(amplitudes, self.dynamics, self.local, self.transform, time)

    def jump_step(self, values: np.ndarray, index: int, time: float) -> None:
        """That of step `index`, in place on a lattice."""
        values[:] = runge_kutta_step(jump_method(self.dynamics), values, self._jump_change(values, index, time))

    def projected_jump_step(self, amplitudes: np.ndarray, index: int) -> np.ndarray:
        """That which follows step `index`."""
        transform, mask = self.transform, self.dynamics.modes.mask[:, None]
        change = self._jump_change(transform.expand(amplitudes), index, float(self.steps.times(1)[index]))
        return runge_kutta_step(
            jump_method(self.dynamics),
            amplitudes,
            lambda state: mask * transform.project(change(transform.expand(state))),
        )

    def _jump_change(self, values: np.ndarray, index: int, time: float) -> partial[np.ndarray]:
        increments = self.local.wiener_increments(values, self.key, self.trajectories, self.steps, index)
        return partial(
            self.local.jump_change, time=time, span=float(self.steps.jump_spans[index]), increments=increments
        )
