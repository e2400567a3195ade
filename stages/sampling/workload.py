"""How much work a costly initial state will take, judged by the energies of the mean field.

The factors are typical of trapped and uniform gases in one to three dimensions. Those of a series hold to about 30%,
and that of an equilibrium's trajectories to 40%. Its pilot may take four times more or less.
"""

import math
from typing import NamedTuple

import numpy as np

from ...theory.basis.modes import Modes
from ...theory.sampling.preparation import settling_cost, term_cost
from ...theory.stepping.time_steps import StepBatch
from .drawing import mean_field_dynamics
from .equilibrium import Thermostat, energy_and_gamma, pilot_size, slowest_phonon
from .settings import SamplingSettings

# Applications of the force: for each phonon energy in the highest energy, or for the root of that ratio.
BOGOLIUBOV_TERMS, THERMAL_TERMS, THERMAL_SEARCH = 13, 4.5, 25
LANCZOS_COST = 4  # of an application to one field that returns to the host, over that of one within a series
SETTLING_TIMES, PILOT_TIMES = 11, 120  # in damping times


class Workload(NamedTuple):
    """In split steps of one field in double precision."""

    stage: float
    trajectory: float


def likely_workload(settings: SamplingSettings, modes: Modes, mean: np.ndarray, potentials: np.ndarray) -> Workload:
    """Of an equilibrium state, or of one that takes a series."""
    if settings.state == "equilibrium":
        return _of_equilibrium(settings, modes, mean, potentials)
    dynamics = mean_field_dynamics(settings, modes, mean)[0]
    densities = dynamics.densities(mean)
    local = max(np.ptp(dynamics.local_energy(j, densities, 0.0)) for j in range(modes.components))
    ratio = float(np.ptp(modes.energies[modes.mask]) + local) / slowest_phonon(dynamics, mean)
    if settings.state == "thermal":
        terms, search = THERMAL_TERMS * math.sqrt(ratio), THERMAL_SEARCH * math.sqrt(ratio)
    else:
        terms = search = BOGOLIUBOV_TERMS * ratio
    return Workload((LANCZOS_COST * search + terms) * term_cost(dynamics), terms * term_cost(dynamics))


def _of_equilibrium(settings: SamplingSettings, modes: Modes, mean: np.ndarray, potentials: np.ndarray) -> Workload:
    thermostat = Thermostat(settings, modes, mean)
    scale, gamma = energy_and_gamma(thermostat.dynamics(potentials, 1.0), mean, settings.temperature)
    dynamics = thermostat.dynamics(potentials, gamma)
    step, per_jump = thermostat.longest_step(dynamics, scale)
    steps = StepBatch(0.0, step, 100, 0, per_jump, True).steps()
    damping = settling_cost(dynamics, steps) / (steps.stop * gamma * scale)
    return Workload(PILOT_TIMES * pilot_size(modes) * damping, SETTLING_TIMES * damping)
