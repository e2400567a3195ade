"""The levels of one atom, by dense diagonalisation: the preconditioner for walls that tower over a cut-off.

A projector does not commute with a wall, so no product of diagonal factors comes near the inverse there.
"""

from dataclasses import dataclass

import numpy as np

from ..equations.dynamics import Dynamics

MOST_MODES = 3000  # of a component
_CHUNK_VALUES = 2**20


@dataclass(frozen=True, eq=False)
class Levels:
    mask: np.ndarray
    energies: np.ndarray  # above the lowest
    vectors: np.ndarray

    @classmethod
    def of(cls, dynamics: Dynamics, component: int) -> "Levels":
        grid, mask = dynamics.grid, dynamics.modes.mask[component]
        potential, indices = dynamics.potential(component).at(grid, 0.0), np.flatnonzero(mask)
        rows = []
        for chunk in np.array_split(indices, min(len(indices), 1 + len(indices) * grid.size // _CHUNK_VALUES)):
            units = np.equal.outer(chunk, np.arange(mask.size)).reshape(-1, *mask.shape) + 0j
            rows.append(grid.project(potential * grid.expand(units, component), component)[:, mask])
        energies, vectors = np.linalg.eigh(np.concatenate(rows).T + np.diag(dynamics.modes.energies[component][mask]))
        return cls(mask, energies - energies[0], vectors)

    def without_walls(self, amplitudes: np.ndarray, cutoff: float) -> np.ndarray:
        """The same atoms, out of the levels far above `cutoff`, whose energy would swamp the rest."""
        cleared = self.divided(self.divided(amplitudes, cutoff), cutoff)
        return cleared * np.linalg.norm(amplitudes) / (np.linalg.norm(cleared) or 1.0)

    def divided(self, amplitudes: np.ndarray, shift: float) -> np.ndarray:
        """By the Hamiltonian of one atom, with its lowest level at `shift`."""
        result = np.zeros_like(amplitudes)
        result[self.mask] = self.vectors @ (
            (amplitudes[self.mask].conj() @ self.vectors).conj() / (self.energies + shift)
        )
        return result
