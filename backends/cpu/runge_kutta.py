"""Fourth-order Runge-Kutta in the interaction picture of the modes, with the projector inside each evaluation.

Jumps take steps of their own between these. Inside them, the rotation of the fast modes would average their noise
away, and the vacuum would drain.
"""

from functools import partial

import numpy as np

from ...theory.equations.dynamics import Dynamics
from ...theory.stepping.steppers import jump_method
from ...theory.stepping.time_steps import Steps
from .local_terms import LocalTerms, runge_kutta_step
from .transforms import FourierTransform, MatrixTransform


def runge_kutta(
    amplitudes: np.ndarray,
    dynamics: Dynamics,
    steps: Steps,
    local: LocalTerms,
    transform: FourierTransform | MatrixTransform,
    key: tuple[int, int],
    trajectories: np.ndarray,
) -> np.ndarray:
    size, mask = steps.size, dynamics.modes.mask[:, None]
    half = np.exp(-0.5j * size * (dynamics.energies + dynamics.frame))[:, None].astype(amplitudes.dtype)

    def change(state: np.ndarray, time: float) -> np.ndarray:
        projected = mask * transform.project(local.force(transform.expand(state), time))
        return -1j * size * (projected - dynamics.frame * state)

    def jump_change(time: float, span: float, increments: list[np.ndarray], state: np.ndarray) -> np.ndarray:
        return mask * transform.project(local.jump_change(transform.expand(state), time, span, increments))

    for index, times in enumerate(zip(*(steps.times(node).tolist() for node in (0, 0.5, 1)), strict=True)):
        middle = half * amplitudes
        k1 = half * change(amplitudes, times[0])
        k2 = change(middle + k1 / 2, times[1])
        k3 = change(middle + k2 / 2, times[1])
        k4 = change(half * (middle + k3), times[2])
        amplitudes = half * (middle + (k1 + 2 * (k2 + k3)) / 6) + k4 / 6
        if span := float(steps.jump_spans[index]):
            increments = local.wiener_increments(transform.expand(amplitudes), key, trajectories, steps, index)
            jump = partial(jump_change, times[2], span, increments)
            amplitudes = runge_kutta_step(jump_method(dynamics), amplitudes, jump)
    return amplitudes
