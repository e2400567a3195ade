"""Whether the descriptions of a warm gas hold, from rough sizes."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ...specs.experiment import System
from ..basis.modes import Modes
from ..equations.master_equation import MasterEquation
from ..expressions import evaluate
from ..ground_state.cloud_size import CloudSize
from .quasiparticles import bose

MOST_ENERGY = 1.5  # temperatures: a mode there has 0.17 atoms in a classical field, and 0.29 by Bose's law


def classical_field_warnings(
    modes: Modes, system: System, potentials: Sequence[Any], temperature: Any, source: str
) -> list[str]:
    """A mode then has T / (e - mu) - 1/2 atoms. `potentials` and `temperature` may be arrays over times."""
    equation = MasterEquation.of(modes, replace(system, jumps=()))
    grid, worst = modes.position_grid, 0.0
    for j, potential in enumerate(potentials):
        if potential is not None:
            highest = equation.energies[j][modes.mask[j]].max() + equation.offsets[j]
            if not (modes.axes and all(axis.frequency(j) for axis in modes.axes)):  # or else the energies hold the trap
                highest += evaluate(equation.potential(j), grid.coordinates).max()
            with np.errstate(divide="ignore", invalid="ignore"):
                worst = max(worst, float(np.nanmax(np.divide(highest - potential, temperature), initial=0)))
    if worst <= MOST_ENERGY:
        return []
    size = f"{worst:.2g} times the temperature" if np.isfinite(worst) else "far more than the temperature"
    return [
        f"The {source} gives the fastest modes too few atoms: their energy above the chemical potential is {size}, and "
        "Bose's law holds only up to about once. Lower the cut-off, or raise the temperature."
    ]


def excited_atoms_estimate(modes: Modes, cloud: CloudSize, temperature: float) -> float:
    """Of a Bogoliubov state: those of a uniform gas in a box that the cloud would fill at its typical density."""
    energies = np.zeros(())
    for axis, share in enumerate(cloud.filled):
        length = 2 * modes.reach(cloud.component, axis)[1] * min(share or 1, 1)
        highest = np.ptp(modes.axis_energies(cloud.component, axis))
        count = int(length * np.sqrt(2 * modes.masses[cloud.component] * highest) / (2 * np.pi) + 1e-9)
        # Between two ends, the waves are half as far apart in k, and go one way.
        numbers = np.arange(2 * count + 1) / 2 if share else np.arange(-count, count + 1)
        energies = np.add.outer(energies, (2 * np.pi * numbers / length) ** 2 / (2 * modes.masses[cloud.component]))
    kinetic, interaction = (
        energies[energies > 0],
        max(cloud.strength, 0) * cloud.density * (0.7 if any(cloud.filled) else 1),
    )
    levels = np.sqrt(kinetic * (kinetic + 2 * interaction))
    return float(np.sum((kinetic + interaction) / levels * (bose(levels, temperature) + 0.5) - 0.5))
