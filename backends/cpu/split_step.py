"""Strang splitting for plane waves without a cut-off, and for single modes. Second order, and unitary without loss.

    K(h/2) C(h/2) N(h) C(h/2) K(h/2)

K is the motion of the modes, C the couplings and N the local phase. A Heun step for the loss halves N.
"""

import numpy as np

from ...theory.equations.dynamics import Dynamics
from ...theory.stepping.time_steps import Steps
from .local_terms import LocalTerms
from .transforms import FourierTransform, MatrixTransform


def split_step(
    amplitudes: np.ndarray,
    dynamics: Dynamics,
    steps: Steps,
    local: LocalTerms,
    transform: FourierTransform | MatrixTransform,
    key: tuple[int, int],
    trajectories: np.ndarray,
) -> np.ndarray:
    size = steps.size
    half = np.exp(-0.5j * size * dynamics.energies)[:, None]
    whole = transform.multiplier(half**2) if isinstance(transform, FourierTransform) else half**2
    half = half.astype(amplitudes.dtype)
    values = transform.expand(half * amplitudes)
    for index, time in enumerate(steps.times(0.5).tolist()):
        if index and isinstance(transform, FourierTransform):
            transform.convolve(whole)
        elif index:
            values *= whole
        local.couple(values, time, size / 2, reverse=False)
        if span := float(steps.loss_spans[index]):
            local.turn_phase(values, time, size / 2)
            increments = local.wiener_increments(values, key, trajectories, steps, index)
            first = local.loss_change(values, span, increments)
            values += (first + local.loss_change(values + first, span, increments)) * 0.5
            local.turn_phase(values, time, size / 2)
        else:
            local.turn_phase(values, time, size)
        local.couple(values, time, size / 2, reverse=True)
    return half * transform.project(values)
