"""The terms of `Dynamics` that act point by point, on values (component, trajectory, *grid) in cell units."""

import math
from functools import lru_cache

import numpy as np

from ...theory.equations.dynamics import Dynamics, coupling_matrix, coupling_rotation
from ...theory.expressions import Expression, evaluate
from ...theory.phasor import TICK, phasor
from ...theory.random import Stream, complex_normals
from ...theory.stepping.time_steps import Steps


def densities(values: np.ndarray) -> np.ndarray:
    squares = np.square(np.ascontiguousarray(values).view(values.real.dtype))
    return squares[..., ::2] + squares[..., 1::2]


class LocalTerms:
    def __init__(self, dynamics: Dynamics, dtype: np.dtype) -> None:
        self._dynamics, self._complex, self._real = dynamics, dtype, np.finfo(dtype).dtype
        shape = dynamics.grid.shape
        self._static = np.stack([np.broadcast_to(part, shape) for part in dynamics.potentials])[:, None].astype(
            self._real
        )
        self._scaled_static = lru_cache(4)(lambda scale: scale * self._static)
        self._sites = np.arange(dynamics.grid.size).reshape(shape)

    def energies(self, values: np.ndarray, time: float, scale: float = 1.0) -> np.ndarray:
        """scale x (V_j + sum_k U_jk n_k)."""
        strengths = (scale * self._dynamics.interactions).astype(self._real)
        flat = densities(values).reshape(len(values), -1)
        result = (strengths @ flat if len(values) > 1 else strengths * flat).reshape(values.shape)
        result += self._scaled_static(scale)
        for j, potential in enumerate(self._dynamics.moving_potentials):
            if potential != 0:
                result[j] += scale * self._value(potential, time)
        return result

    def hamiltonian(self, values: np.ndarray, time: float) -> np.ndarray:
        result = self.energies(values, time) * values
        for coupling in self._dynamics.couplings:
            (j, k), omega = coupling.between, self._complex_value(coupling_matrix(coupling), time)
            result[j] += omega * values[k]
            result[k] += omega.conj() * values[j]
        return result

    def turn_phase(self, values: np.ndarray, time: float, duration: float) -> None:
        """The exact flow of the potential and the interactions, which leave the densities alone."""
        values *= phasor(self.energies(values, time, -duration / TICK))

    def couple(self, values: np.ndarray, time: float, duration: float, reverse: bool) -> None:
        """The exact flow of each coupling in turn."""
        for coupling in self._dynamics.couplings[:: -1 if reverse else 1]:
            cosine, *sine = coupling_rotation(coupling, duration)
            (j, k), c, s = coupling.between, self._value(cosine, time), self._complex_value(tuple(sine), time)
            values[j], values[k] = c * values[j] - 1j * s * values[k], c * values[k] - 1j * s.conj() * values[j]

    def wiener_increments(
        self, values: np.ndarray, key: tuple[int, int], trajectories: np.ndarray, steps: Steps, index: int
    ) -> list[np.ndarray]:
        """One for each channel, turned by the phase of its fields. A Philox block serves two channels."""
        channels = self._dynamics.channels
        rows, event = trajectories.reshape(-1, *[1] * self._sites.ndim), steps.events[index]
        increments = []
        for first in range(0, len(channels), 2):
            count = min(2, len(channels) - first)
            pair = [
                steps.main[index] * n
                for n in complex_normals(key, self._sites, event, Stream.LOSS + first, rows, count)
            ]
            if steps.detail[index]:
                details = complex_normals(key, self._sites, event, Stream.LOSS + first + 1, rows, count)
                pair = [main + steps.detail[index] * detail for main, detail in zip(pair, details, strict=True)]
            increments += [increment.astype(self._complex, copy=False) for increment in pair]
        phases = values * (1 / np.sqrt(densities(values) + 1e-30)) if channels else values
        return [_monomial(increment, phases, powers) for increment, powers in zip(increments, channels, strict=True)]

    def loss_change(self, values: np.ndarray, span: float, increments: list[np.ndarray]) -> np.ndarray:
        """Stratonovich drift x span + noise x increments."""
        density, conjugate = densities(values), values.conj()
        rates = np.zeros_like(density)
        for decay in self._dynamics.decays:
            rates[decay.component] += _monomial((span * decay.rate).astype(self._real), density, decay.densities)
        change = rates * values
        for kick in self._dynamics.kicks:
            noise = kick.amplitude.astype(self._real) * increments[kick.channel]
            change[kick.component] += _monomial(noise, conjugate, kick.conjugates)
        return change

    def _value(self, expression: Expression, time: float) -> np.ndarray:
        return evaluate(expression, self._dynamics.grid.coordinates, time).astype(self._real)

    def _complex_value(self, parts: tuple[Expression, ...], time: float) -> np.ndarray:
        return self._value(parts[0], time) + 1j * self._value(parts[1], time)


def _monomial(coefficient: np.ndarray, bases: np.ndarray, powers: tuple[int, ...]) -> np.ndarray:
    return math.prod((base for base, power in zip(bases, powers, strict=True) for _ in range(power)), start=coefficient)
