"""Refusing an equilibrium at a temperature that the basis cannot hold, before anything is computed."""

from ...specs.errors import Fault
from ...specs.experiment import Experiment
from ...specs.formula.constants import BOLTZMANN, HBAR
from ...theory.basis.selection import select_modes
from ...theory.sampling.warm_gas import overheating


def refuse_overheating(experiment: Experiment) -> None:
    temperature = experiment.sampling.temperature
    found = overheating(select_modes(experiment.basis), experiment.ground_state, temperature)
    if not found:
        return

    def written(energy: float) -> str:
        value, unit = (energy, "") if experiment.natural_units else (energy * HBAR / BOLTZMANN * 1e9, " nK")
        return f"{float(f'{value:.2g}'):.12g}{unit}"

    raise Fault(
        ("sampling", "temperature"),
        f"{written(temperature)} is too hot for this basis, whose energies span only about "
        f"{written(found.energy_range)}. The gas would fill every mode alike, and a real one would lie almost wholly "
        f"beyond them. Check the unit. The basis holds a temperature of {written(found.fitting_temperature)}; for a "
        "hotter gas, it needs modes up to an energy of about the temperature, and room for the cloud.",
    )
