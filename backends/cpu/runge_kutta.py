"""Fourth-order Runge-Kutta in the interaction picture of the modes, with the projector inside each evaluation.

Loss takes Heun steps of its own between these. Inside them, the rotation of the fast modes would average their noise
away, and the vacuum would drain.
"""

import numpy as np

from ...theory.equations.dynamics import Dynamics
from ...theory.stepping.time_steps import Steps
from .local_terms import LocalTerms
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
        projected = mask * transform.project(local.hamiltonian(transform.expand(state), time))
        return -1j * size * (projected - dynamics.frame * state)

    def loss_change(values: np.ndarray, span: float, increments: list[np.ndarray]) -> np.ndarray:
        return mask * transform.project(local.loss_change(values, span, increments))

    for index, time in enumerate(steps.times(0).tolist()):
        middle = half * amplitudes
        k1 = half * change(amplitudes, time)
        k2 = change(middle + k1 / 2, time + size / 2)
        k3 = change(middle + k2 / 2, time + size / 2)
        k4 = change(half * (middle + k3), time + size)
        amplitudes = half * (middle + (k1 + 2 * (k2 + k3)) / 6) + k4 / 6
        if span := float(steps.loss_spans[index]):
            values = transform.expand(amplitudes)
            increments = local.wiener_increments(values, key, trajectories, steps, index)
            first = loss_change(values, span, increments)
            amplitudes = amplitudes + (first + loss_change(transform.expand(amplitudes + first), span, increments)) / 2
    return amplitudes
