"""The ground state by imaginary time, preconditioned and with inertia (Nesterov's method with restarts).

Each iteration moves the state y against P r, where r = (H[y] - mu) y is the residual and P is diagonal in the modes.
The fixed point is r = 0 whatever the step, so the result has no time-step error.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from ..basis.grids import along
from ..equations.dynamics import Dynamics, coupling_matrix
from ..errors import RunError
from ..expressions import evaluate

TOLERANCE = 1e-10
STALLED_TOLERANCE = 1e-7  # enough when a nearly free mode, such as a sliding domain wall, stops further progress
PATIENCE = 4000

# The vectors of a workspace: state, velocity, residual, and the preconditioned residual and state.
STATE, VELOCITY, RESIDUAL, P_RESIDUAL, P_STATE = range(5)


class Workspace(Protocol):
    def start(self, amplitudes: np.ndarray) -> None:
        """Sets the state, at rest."""

    def amplitudes(self) -> np.ndarray: ...

    def evaluate(self, shifts: np.ndarray) -> np.ndarray:
        """Sets the residual to (H - shifts_j) y, and returns the real inner products (component, 5, 5)."""

    def update(self, weights: np.ndarray) -> None:
        """Replaces state and velocity by sums of the five vectors, with weights (component, 2, 5)."""


@dataclass(frozen=True)
class Stationary:
    amplitudes: np.ndarray
    chemical_potentials: np.ndarray
    residual: float
    iterations: int


class Relaxation:
    """`atoms` holds each component's number fixed, or is one total that the components share."""

    def __init__(self, dynamics: Dynamics, atoms: tuple[float, ...] | float, guess: np.ndarray) -> None:
        self._shared = not isinstance(atoms, tuple)
        modes = dynamics.modes
        self._atoms = np.broadcast_to(atoms, modes.components)
        self._floors = dynamics.offsets + [potential.min() for potential in dynamics.potentials]
        excitation = modes.energies - _per_component(np.min, modes.energies)
        self._gap = float(excitation[excitation > 0].min()) if excitation.any() else 0.0

        peaks = dynamics.densities(guess).reshape(modes.components, -1).max(axis=1)
        rabi = sum(
            np.hypot(*(evaluate(part, dynamics.grid.coordinates) for part in coupling_matrix(coupling))).max()
            for coupling in dynamics.couplings
        )
        self._scale = self._gap + rabi
        # A bound on all of the energy's curvature but the kinetic part, so that a step of 1 is stable.
        stiffness = np.array([np.ptp(potential) for potential in dynamics.potentials])
        stiffness += 2 * np.abs(dynamics.interactions) @ peaks + self._gap + 2 * rabi
        if self._shared:
            stiffness += self._floors - self._floors.min()
        stiffness = np.where(stiffness > 0, stiffness, stiffness.max() or 1.0)
        self.preconditioner = modes.mask / (excitation + along(stiffness, 0, 1 + modes.dimensions))

    def assess(self, workspace: Workspace, amplitudes: np.ndarray) -> Stationary:
        """How far from stationary a given state is."""
        workspace.start(amplitudes)
        first = self._mu_change(workspace.evaluate(np.zeros(len(amplitudes))))
        gram = workspace.evaluate(first)
        return Stationary(amplitudes, first + self._mu_change(gram), self._residual(gram, first), 0)

    def relax(self, workspace: Workspace, guess: np.ndarray, report: Callable[[float], None]) -> Stationary:
        """`report` is told the fraction of the way to the tolerance, on a logarithmic scale."""
        mu = self.assess(workspace, guess).chemical_potentials
        step, run, iteration = 1.0, 0, 0
        best, best_iteration = np.inf, 0
        while True:
            gram = workspace.evaluate(mu)
            change, residual = self._mu_change(gram), self._residual(gram, mu)
            mu = mu + change
            if residual < best / 2:
                best, best_iteration = residual, iteration
                report(float(np.clip(np.log(max(residual, TOLERANCE)) / np.log(TOLERANCE), 0, 1)))
            stalled = iteration > PATIENCE + 3 * best_iteration
            if residual < (STALLED_TOLERANCE if stalled else TOLERANCE):
                return Stationary(workspace.amplitudes(), mu, residual, iteration)
            if stalled or not np.isfinite(residual):
                raise RunError(
                    f"The ground state did not converge: its residual is {residual:.1e} after {iteration} iterations. "
                    "Lower a potential's highest walls, or give ground_state.profile or ground_state.method."
                )
            if np.sum(gram[:, RESIDUAL, VELOCITY] - change * gram[:, STATE, VELOCITY]) > 0:
                # Moving uphill: drop the inertia. If there was none, the step itself overshot.
                step, run = step * (0.8 if run == 1 else 1), 0
            workspace.update(self._weights(gram, change, step, run / (run + 3)))
            run, iteration = run + 1, iteration + 1

    def _pooled(self, values: np.ndarray) -> np.ndarray:
        return np.full_like(values, values.sum()) if self._shared else values

    def _ratio(self, top: np.ndarray, bottom: np.ndarray) -> np.ndarray:
        return np.divide(top, bottom, out=np.zeros(len(bottom)), where=bottom > 0)

    def _mu_change(self, gram: np.ndarray) -> np.ndarray:
        return self._ratio(self._pooled(gram[:, STATE, RESIDUAL]), self._pooled(gram[:, STATE, STATE]))

    def _residual(self, gram: np.ndarray, shifts: np.ndarray) -> float:
        """norm(H y - mu y) / norm(y) in the worst component, over an energy scale that ignores constant offsets."""
        change = self._mu_change(gram)
        square = self._ratio(self._pooled(gram[:, RESIDUAL, RESIDUAL]), self._pooled(gram[:, STATE, STATE])) - change**2
        floors = self._floors.min() if self._shared else self._floors
        scale = np.max(np.abs(shifts + change - floors) * (self._atoms > 0)) + self._scale
        return float(np.sqrt(np.abs(square).max()) / (scale or np.ptp(self._floors) or 1.0))

    def _weights(self, gram: np.ndarray, change: np.ndarray, step: float, inertia: float) -> np.ndarray:
        unit = np.eye(5)
        descent = step * (change[:, None] * unit[P_STATE] - unit[P_RESIDUAL])
        velocity = inertia * unit[VELOCITY] + descent
        state = unit[STATE] + inertia * velocity + descent
        norms = self._pooled(np.einsum("ja,jab,jb->j", state, gram, state))
        return np.stack([state * np.sqrt(self._ratio(self._atoms, norms))[:, None], velocity], axis=1)


def _per_component(reduction: Callable[..., np.ndarray], values: np.ndarray) -> np.ndarray:
    return reduction(values, axis=tuple(range(1, values.ndim)), keepdims=True)
