"""Fourth-order Runge-Kutta in the interaction picture of the modes, with the projector inside each evaluation.

Jumps take steps of their own between these. Inside them, the rotation of the fast modes would average their noise
away, and the vacuum would drain.
"""

from functools import partial

import numpy as np

from ...theory.equations.dynamics import Dynamics
from ...theory.stepping.steppers import jump_method
from ...theory.stepping.time_steps import Steps
from .damping import damping_steps
from .force import projected_force
from .local_terms import LocalTerms, runge_kutta_step
from .transforms import FourierTransform, MatrixTransform, rotation


def runge_kutta(
    amplitudes: np.ndarray,
    dynamics: Dynamics,
    steps: Steps,
    local: LocalTerms,
    transform: FourierTransform | MatrixTransform,
    key: tuple[int, int],
    trajectories: np.ndarray,
) -> np.ndarray:
    size, force = steps.size, partial(projected_force, dynamics=dynamics, local=local, transform=transform)
    half = rotation(np.exp(-0.5j * size * (dynamics.energies + dynamics.frame))[:, None], amplitudes.dtype)

    def change(state: np.ndarray, time: float) -> np.ndarray:
        return -1j * size * (force(state, time=time) - dynamics.frame * state)

    for index, times in enumerate(zip(*(steps.times(node).tolist() for node in (0, 0.5, 1)), strict=True)):
        middle = half(amplitudes)
        k1 = half(change(amplitudes, times[0]))
        k2 = change(middle + k1 / 2, times[1])
        k3 = change(middle + k2 / 2, times[1])
        k4 = change(half(middle + k3), times[2])
        amplitudes = half(middle + (k1 + 2 * (k2 + k3)) / 6) + k4 / 6
        if steps.jump_spans[index] and dynamics.has_local_jumps:
            amplitudes = projected_jump_step(amplitudes, dynamics, steps, index, local, transform, key, trajectories)
        if steps.jump_spans[index] and dynamics.dampings:
            at_end = partial(force, time=times[2])
            amplitudes = damping_steps(amplitudes, dynamics, at_end, times[2], steps, index, key, trajectories)
    return amplitudes


def projected_jump_step(
    amplitudes: np.ndarray,
    dynamics: Dynamics,
    steps: Steps,
    index: int,
    local: LocalTerms,
    transform: FourierTransform | MatrixTransform,
    key: tuple[int, int],
    trajectories: np.ndarray,
) -> np.ndarray:
    """That which follows step `index`."""
    time, span, mask = float(steps.times(1)[index]), float(steps.jump_spans[index]), dynamics.modes.mask[:, None]
    increments = local.wiener_increments(transform.expand(amplitudes), key, trajectories, steps, index)

    def change(state: np.ndarray) -> np.ndarray:
        return mask * transform.project(local.jump_change(transform.expand(state), time, span, increments))

    return runge_kutta_step(jump_method(dynamics), amplitudes, change)
