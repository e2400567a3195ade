"""Whether the method and the basis will hold, estimated before a run."""

import math

import numpy as np

from ...specs.experiment import Experiment
from ...theory.basis.modes import Modes
from ...theory.expressions import AXES
from ...theory.ground_state.cloud_size import estimate_cloud
from ...theory.sampling.warm_gas import excited_atoms_estimate
from ...theory.terms import choices_of
from ..sampling.stage import depletion_warnings
from .conditions import (
    Conditions,
    step_ratios,
    step_warnings,
    transverse_warnings,
    truncation_warnings,
)


def preflight(experiment: Experiment, modes: Modes) -> tuple[list[tuple[str, str]], list[str]]:
    """Rows of (label, value) and warnings, from rough sizes of the initial cloud."""
    conditions, state = Conditions.of(experiment), experiment.ground_state
    atoms = float(np.sum(state.atoms))
    per_mode, density_ratio = atoms / modes.counts.sum(), math.inf
    counts = ", ".join(f"{name}: {count}" for name, count in zip(conditions.names, modes.counts, strict=True))
    rows, warnings = [("Modes", counts), ("Atoms per mode", f"{per_mode:.3g}")], []
    cloud = estimate_cloud(state, modes)
    if cloud:
        density_ratio = cloud.density / modes.vacuum_density(modes.position_grid, cloud.component).max()
        rows.append(("Peak density / vacuum density", f"about {density_ratio:.3g}"))
        filled = {AXES[axis]: share for axis, share in enumerate(cloud.filled) if share}
        if filled:
            rows.append(("Cloud radius / basis radius", ", ".join(f"{x}: {share:.2f}" for x, share in filled.items())))
        if tight := [axis for axis, share in filled.items() if share > 1]:
            warnings.append(
                f"The cloud looks larger than the basis along {', '.join(tight)}. Raise {modes.extent_keys}."
            )
        if experiment.sampling.state == "bogoliubov" and state.system.is_local:
            excited = excited_atoms_estimate(modes, cloud, experiment.sampling.temperature)
            warnings += depletion_warnings(excited, atoms, "roughly ")
    warnings += conditions.model_warnings
    # Atoms in a trap see about 0.7 of the peak density.
    warnings += transverse_warnings(conditions, 0.7 * cloud.density if cloud else 0.0)
    if conditions.truncated and atoms:
        warnings += truncation_warnings(per_mode, density_ratio, "from the start")
    ratios = step_ratios(modes, conditions.scattering_length)
    if ratios is not None:
        rows.append(("Grid step / scattering length", f"{ratios.min():.3g}"))
    rows += [("Note", text) for text in choices_of(experiment)]
    return rows, warnings + step_warnings(conditions, modes, ratios)
