"""The vector algebra of `theory.relaxation`."""

import numpy as np

from ...theory.basis.grids import along
from ...theory.equations.dynamics import Dynamics
from ...theory.ground_state.imaginary_time import P_RESIDUAL, P_STATE, RESIDUAL, STATE, VELOCITY
from .local_terms import LocalTerms
from .transforms import transform_for


class CpuWorkspace:
    def __init__(self, dynamics: Dynamics, preconditioner: np.ndarray, threads: int) -> None:
        self._dynamics, self._preconditioner = dynamics, preconditioner
        dtype, mask = np.dtype(complex), dynamics.modes.mask
        self._local = LocalTerms(dynamics, dtype)
        self._transform = transform_for(dynamics.grid, 1, dtype, threads if mask.size > 2**16 else 1)
        self._vectors = np.zeros((5, *mask.shape), dtype)
        self._real = self._vectors.reshape(5, len(mask), -1).view(float).swapaxes(0, 1)

    def start(self, amplitudes: np.ndarray) -> None:
        self._vectors[STATE], self._vectors[VELOCITY] = amplitudes, 0

    def amplitudes(self) -> np.ndarray:
        return self._vectors[STATE].copy()

    def evaluate(self, shifts: np.ndarray) -> np.ndarray:
        vectors, state = self._vectors, self._vectors[STATE]
        local = self._transform.project(self._local.hamiltonian(self._transform.expand(state[:, None]), 0.0))[:, 0]
        diagonal = self._dynamics.energies - along(shifts, 0, state.ndim)
        vectors[RESIDUAL] = self._dynamics.modes.mask * local + diagonal * state
        vectors[P_RESIDUAL] = self._preconditioner * vectors[RESIDUAL]
        vectors[P_STATE] = self._preconditioner * state
        return self._real @ self._real.swapaxes(1, 2)

    def update(self, weights: np.ndarray) -> None:
        self._real[:, [STATE, VELOCITY]] = weights @ self._real
