"""Keeping a mean field from the split-step resonance, in steps past that limit.

The resonance is of modes that turn by about pi in a step. In a mean field those are often empty, so their energies
can be lowered. Each axis gets a cap of its own, which keeps the kinetic step a product over the axes.
"""

import math
from functools import reduce

import numpy as np

from ..basis.grids import along
from ..equations.dynamics import Dynamics
from ..statistics.probes import Probe, Term

LARGEST_TURN = 0.8 * math.pi  # of a mode in a step
RESONANCE_WIDTH = 2.4  # in the interaction's turns: 2 by Bogoliubov theory, and room for the density to rise
STRAGGLERS = 1e-6  # the fraction of the atoms that does not count in the reach of an axis
CHECK_HEADROOM, RESULT_HEADROOM = 2.0, 4.0  # the least that a cap may be over the reach


def axis_reaches(dynamics: Dynamics, amplitudes: np.ndarray) -> np.ndarray:
    """Along each axis, the kinetic energy below which the atoms are, in whichever component pulses may put them."""
    atoms, reaches = np.square(np.abs(amplitudes)).sum(axis=0), []
    for axis, levels in enumerate(dynamics.axis_excitations):
        energies = levels.max(axis=0)
        order = np.argsort(-energies)
        above = np.cumsum(np.moveaxis(atoms, axis, 0).reshape(len(energies), -1).sum(axis=1)[order])
        # A gas that is uniform along an axis may not stay so.
        reaches.append(max(energies[order][np.argmax(above > STRAGGLERS * above[-1])], energies.max() / 50))
    # A collision can turn an atom's whole energy into any one axis.
    return np.maximum(reaches, sum(reaches) / RESULT_HEADROOM)


def energy_caps(
    dynamics: Dynamics, reaches: np.ndarray, step: float, interaction: float, least_headroom: float
) -> tuple[float, ...] | None:
    """In proportion to the reaches. Empty if this step needs none, and None if they would be too near the atoms."""
    highest = np.array([own.max() for own in dynamics.axis_excitations])
    budget = min(LARGEST_TURN / step, math.pi / step - RESONANCE_WIDTH * interaction)
    if highest.sum() <= budget:
        return ()
    bends = np.sort(np.append(highest[reaches > 0] / reaches[reaches > 0], 0))
    headroom = np.interp(budget, [np.minimum(own * reaches, highest).sum() for own in bends], bends)
    if headroom < least_headroom:
        return None
    return tuple(float(f"{own:.3g}") for own in headroom * reaches)


def capped_atom_probes(dynamics: Dynamics) -> tuple[Probe, ...]:
    """For each component, its atoms in the modes whose energies are capped."""
    modes, axes = dynamics.modes, list(enumerate(zip(dynamics.axis_excitations, dynamics.energy_caps, strict=True)))
    masks = (
        reduce(np.logical_or, (along(levels[j] > cap, axis, len(axes)) for axis, (levels, cap) in axes))
        for j in range(modes.components)
    )
    return tuple(Probe(modes.mode_grid, (Term(1.0 * mask, (j,), (j,)),)) for j, mask in enumerate(masks))
