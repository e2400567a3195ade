"""Strang splitting on a lattice whose terms are not all local. Second order, and unitary without loss or a reservoir.

    K(h/2) L(h/2) N(h/2) J G N(h/2) L(h/2) K(h/2)

N is the flow of the local terms and J their jump step, as in `split_step`. L turns the phase by the long-range
potential, and G is a step of the reservoir. With rotation, K is X(1/2) Y X(1/2) Z: the kinetic energy along x with the
term y k_x is diagonal in (k_x, y), and likewise for y.
"""

from functools import lru_cache, partial

import numpy as np

from ...theory.equations.dynamics import Dynamics
from ...theory.expressions import evaluate
from ...theory.phasor import TICK, turn
from ...theory.stepping.growth import growth_step
from ...theory.stepping.steppers import jump_method
from ...theory.stepping.sweeps import kinetic_times, rotation_sweeps, sweep_energies, sweep_lever
from ...theory.stepping.time_steps import Steps
from .force import projected_force
from .local_terms import LocalTerms, runge_kutta_step
from .transforms import FourierTransform, MatrixTransform


def nonlocal_split_step(
    amplitudes: np.ndarray,
    dynamics: Dynamics,
    steps: Steps,
    local: LocalTerms,
    transform: FourierTransform | MatrixTransform,
    key: tuple[int, int],
    trajectories: np.ndarray,
) -> np.ndarray:
    assert isinstance(transform, FourierTransform)
    size, further, values = steps.size, dynamics.nonlocal_force, transform.expand(amplitudes)

    @lru_cache(2)
    def multiplier(duration: float, time: float) -> np.ndarray:
        return transform.multiplier(
            np.exp(-1j * duration * (dynamics.energies + further.spectral_energies(time)))[:, None]
        )

    def kinetic(duration: float, time: float) -> None:
        if not further.rotation:
            transform.convolve(multiplier(duration, time * bool(further.spectral)))
            return
        for axis, share in rotation_sweeps(dynamics):
            energies = sweep_energies(dynamics, axis) - evaluate(further.rotation, time=time) * sweep_lever(
                dynamics, axis
            )
            factors = np.fft.ifftshift(np.exp(-1j * share * duration * energies), 1 + axis)[:, None]
            values[:] = np.fft.ifft(np.fft.fft(values, axis=2 + axis) * factors, axis=2 + axis)

    def long_range(duration: float, time: float) -> None:
        if further.noisy_components:
            values[:] *= np.exp(-1j * duration * further.potentials(values, time))
        elif further.convolutions:
            turn(values, (further.potentials(values, time) * (-duration / TICK)).astype(values.real.dtype))

    def jump_step(index: int, time: float) -> None:
        if dynamics.has_local_jumps:
            increments = local.wiener_increments(values, key, trajectories, steps, index)
            jump = partial(local.jump_change, time=time, span=float(steps.jump_spans[index]), increments=increments)
            values[:] = runge_kutta_step(jump_method(dynamics), values, jump)
        if dynamics.reservoir:
            force = partial(projected_force, dynamics=dynamics, local=local, transform=transform, time=time)
            transform.expand(
                growth_step(transform.project(values), dynamics, force, time, steps, index, key, trajectories)
            )

    boundaries, moves_atoms = kinetic_times(steps).tolist(), bool(dynamics.couplings or dynamics.mixing)
    for index, time in enumerate(steps.times(0.5).tolist()):
        kinetic(size if index else size / 2, boundaries[index])
        jumps = steps.jump_spans[index] > 0
        long_range(size / 2 if jumps or moves_atoms else size, time)
        local.flow(values, time, size / 2 if jumps else size)
        if jumps:
            jump_step(index, time)
            local.flow(values, time, size / 2)
        if jumps or moves_atoms:
            long_range(size / 2, time)
    kinetic(size / 2, boundaries[-1])
    return transform.project(values)
