"""Strang splitting for plane waves without a cut-off, and for single modes. Second order, and unitary without loss.

    K(h/2) C(h/2) N(h/2) M(h/2) J M(h/2) N(h/2) C(h/2) K(h/2)

K is the motion of the modes, C the couplings, N the local phase, M the rest of the force and J a jump step. Halves with
nothing between them are taken as one.
"""

from functools import partial

import numpy as np

from ...theory.equations.dynamics import Dynamics
from ...theory.stepping.steppers import jump_method
from ...theory.stepping.time_steps import Steps
from .local_terms import LocalTerms, runge_kutta_step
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
    values = transform.expand(half.astype(amplitudes.dtype) * amplitudes)

    def jump_step(index: int, time: float) -> None:
        increments = local.wiener_increments(values, key, trajectories, steps, index)
        jump = partial(local.jump_change, time=time, span=float(steps.jump_spans[index]), increments=increments)
        values[:] = runge_kutta_step(jump_method(dynamics), values, jump)

    for index, time in enumerate(steps.times(0.5).tolist()):
        if index and isinstance(transform, FourierTransform):
            transform.convolve(whole)
        elif index:
            values *= whole
        local.flow(values, time, size, partial(jump_step, index, time) if steps.jump_spans[index] else None)
    return (half * transform.project(values)).astype(amplitudes.dtype, copy=False)
