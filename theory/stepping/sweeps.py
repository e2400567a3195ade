"""The kinetic step of a lattice in a turning frame, as sweeps along one axis at a time."""

import numpy as np

from ..basis.grids import along
from ..equations.dynamics import Dynamics
from ..equations.nonlocal_force import levers
from .time_steps import Steps


def kinetic_times(steps: Steps) -> np.ndarray:
    """The middle of each kinetic step. The first and the last are half as long as the others."""
    return np.concatenate([steps.times(0.25)[:1], steps.times(0)[1:], steps.times(0.75)[-1:]])


def rotation_sweeps(dynamics: Dynamics) -> list[tuple[int, float]]:
    """Each axis with its share of the step."""
    return [(0, 0.5), (1, 1.0), (0, 0.5), (2, 1.0)][: 1 + dynamics.modes.dimensions]


def sweep_energies(dynamics: Dynamics, axis: int) -> np.ndarray:
    """(component, *shape), broadcast no further than needed."""
    modes = dynamics.modes
    return np.stack([along(dynamics.axis_energies(j, axis), axis, modes.dimensions) for j in range(modes.components)])


def sweep_lever(dynamics: Dynamics, axis: int) -> np.ndarray:
    """The term of L_z that holds this axis's k."""
    return levers(dynamics.modes)[axis][1] if axis < 2 else np.zeros((1, 1, 1))
