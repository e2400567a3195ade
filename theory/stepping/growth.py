"""A step of a reservoir's terms, d psi = gamma (mu psi - E psi - P F) dt + dW, among the modes.

They keep the thermal state by themselves, as the unitary motion does, so they take steps of their own like jumps. The
damping of the fast modes is stiff. So the part E - mu, where that is positive, is integrated exactly, its noise
included, and the rest by the exponential form of Heun's method (Cox and Matthews, 2002).
"""

from collections.abc import Callable

import numpy as np

from ..basis.grids import along
from ..equations.dynamics import Dynamics
from ..expressions import evaluate
from ..random import Stream, complex_normals
from .time_steps import Steps


def decay_weights(z: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """(1 - exp(-z)) / z and (exp(-z) - 1 + z) / z^2."""
    safe = np.maximum(z, 1e-3)
    second = np.where(z > 1e-3, (np.expm1(-safe) + safe) / safe**2, 1 / 2 - z / 6 + z**2 / 24)
    return 1 - z * second, second


def growth_step(
    amplitudes: np.ndarray,
    dynamics: Dynamics,
    force: Callable[[np.ndarray], np.ndarray],
    time: float,
    steps: Steps,
    index: int,
    key: tuple[int, int],
    trajectories: np.ndarray,
) -> np.ndarray:
    """That of step `index`, for amplitudes (component, trajectory, *shape)."""
    reservoir, mask = dynamics.reservoir, dynamics.modes.mask
    assert reservoir
    gamma = evaluate(reservoir.gamma, time=time) * dynamics.reservoir_mask[:, None]
    potentials = np.array([evaluate(own or 0.0, time=time) for own in reservoir.chemical_potentials])
    excess, rate = (dynamics.energies - along(potentials, 0, mask.ndim))[:, None], gamma * steps.jump_spans[index]
    z = rate * np.maximum(excess, 0)
    first, second = decay_weights(z)

    def drift(state: np.ndarray) -> np.ndarray:
        return -rate * (force(state.astype(amplitudes.dtype)) + np.minimum(excess, 0) * state)

    early = drift(amplitudes)
    guess = amplitudes + first * (early - z * amplitudes)
    if reservoir.temperature != 0:
        sites, rows = np.arange(mask.size).reshape(mask.shape)[:, None], along(trajectories, 1, amplitudes.ndim)
        spread = np.sqrt(gamma * evaluate(reservoir.temperature, time=time) * first * (2 - z * first))
        for stream, weight in enumerate((steps.main[index], steps.detail[index]), Stream.RESERVOIR):
            if weight:
                guess += weight * spread * complex_normals(key, sites, steps.events[index], stream, rows, count=1)[0]
    return (guess + second * (drift(guess) - early)).astype(amplitudes.dtype)
