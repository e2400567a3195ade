"""The noise of each initial state about its condensate. Whatever a state does not excite is vacuum."""

from collections.abc import Sequence

import numpy as np

from ..arrays import HOST, Arrays
from ..basis.modes import Modes
from ..equations.dynamics import Dynamics
from .bogoliubov import Group, QuadraticForm, single_particle_form
from .distribution import LinearMap
from .quasiparticles import ideal_gas_noise, quasiparticle_noise
from .sectors import split


def coherent_noise(modes: Modes, excited: Sequence[LinearMap] = ()) -> list[LinearMap]:
    """delta = eta / sqrt(2) in every mode that the `excited` maps leave out, after those maps."""
    vacant = modes.mask.flatten()
    for part in excited:
        vacant[part.rows] = False
    rows = np.flatnonzero(vacant)
    vacuum = LinearMap(rows, rows[:, None], np.full((len(rows), 1), np.sqrt(0.5), complex))
    return [*excited, vacuum] if len(rows) else [*excited]


def thermal_noise(
    dynamics: Dynamics, groups: Sequence[Group], temperature: float, memory: float = np.inf, arrays: Arrays = HOST
) -> list[LinearMap]:
    """Each single-particle level e of each group holds 1 / (exp((e - e_0) / T) - 1) atoms, and the lowest none."""
    maps = []
    for group in groups if temperature else ():
        form = single_particle_form(dynamics, group)
        parts = split(form, memory, arrays)
        maps.append(parts.join(ideal_gas_noise(parts.sectors, temperature, form.scale)))
    return coherent_noise(dynamics.modes, maps)


def bogoliubov_noise(
    form: QuadraticForm,
    temperature: float,
    memory: float = np.inf,
    arrays: Arrays = HOST,
) -> list[LinearMap]:
    """delta = sum over quasiparticles of u b + conj(v b), with mean abs(b)^2 = n(e) + 1/2.

    The quasiparticles are orthogonal to the zero modes, which have the noise of a coherent state.
    """
    if not form.components:
        return coherent_noise(form.modes)
    parts = split(form, memory, arrays)
    return coherent_noise(
        form.modes, [parts.join(quasiparticle_noise(parts.sectors, temperature, form.scale, form.error))]
    )


def excited_atoms(noise: Sequence[LinearMap]) -> float:
    """The mean number of atoms that the noise adds: its mean square, less half an atom a mode."""
    matrices = [matrix for part in noise for matrix in (part.direct, part.conjugate) if matrix is not None]
    return float(sum(np.vdot(matrix, matrix).real for matrix in matrices)) - sum(len(part.rows) for part in noise) / 2
