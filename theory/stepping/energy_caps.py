"""Keeping a mean field from the split-step resonance, in a run past that limit which only checks another.

The resonance is of modes that turn by about pi in a step. In a mean field those are nearly empty, so their energies
can be lowered. Each axis gets a cap of its own, which keeps the kinetic step a product over the axes.
"""

import math

import numpy as np

from ..equations.dynamics import Dynamics

LARGEST_TURN = 0.8 * math.pi  # of a mode in a step, which leaves room for the interaction
STRAGGLERS = 1e-6  # the fraction of the atoms that does not count in the reach of an axis
LEAST_HEADROOM = 2.0  # a cap over the reach


def axis_reaches(dynamics: Dynamics, amplitudes: np.ndarray) -> np.ndarray:
    """Along each axis, the kinetic energy below which the atoms are, in whichever component pulses may put them."""
    atoms, reaches = np.square(np.abs(amplitudes)).sum(axis=0), []
    for axis, levels in enumerate(dynamics.axis_excitations):
        energies = levels.max(axis=0)
        order = np.argsort(-energies)
        above = np.cumsum(np.moveaxis(atoms, axis, 0).reshape(len(energies), -1).sum(axis=1)[order])
        reaches.append(energies[order][np.argmax(above > STRAGGLERS * above[-1])])
    return np.array(reaches)


def energy_caps(dynamics: Dynamics, reaches: np.ndarray, step: float) -> tuple[float, ...] | None:
    """In proportion to the reaches. Empty if this step needs none, and None if they would be too near the atoms."""
    highest, budget = np.array([own.max() for own in dynamics.axis_excitations]), LARGEST_TURN / step
    if highest.sum() <= budget:
        return ()
    # A gas that is uniform along an axis may not stay so.
    reaches = np.maximum(reaches, highest / 50)
    bends = np.sort(np.append(highest[reaches > 0] / reaches[reaches > 0], 0))
    headroom = np.interp(budget, [np.minimum(own * reaches, highest).sum() for own in bends], bends)
    if headroom < LEAST_HEADROOM:
        return None
    return tuple(float(f"{own:.3g}") for own in headroom * reaches)
