"""Mean fields without relaxation: given profiles, the Thomas-Fermi limit, and first guesses for imaginary time."""

from collections.abc import Sequence
from itertools import combinations

import numpy as np

from ...specs.errors import InputError
from ...specs.experiment import Expression, ProfileFile, System
from ..basis.grids import along
from ..basis.modes import Modes
from ..equations.dynamics import coupling_matrix, finite_values, trap_potential
from ..errors import RunError
from ..expressions import evaluate, total

Atoms = tuple[float, ...] | float


def normalised(modes: Modes, fields: Sequence[np.ndarray], atoms: Atoms) -> np.ndarray:
    """The amplitudes of wave functions on the position grid, scaled to hold `atoms`."""
    grid = modes.position_grid
    parts = [grid.project(np.broadcast_to(field, grid.shape), j) for j, field in enumerate(fields)]
    amplitudes = np.stack(parts).astype(complex) * modes.mask
    norms = np.sum(np.abs(amplitudes.reshape(len(parts), -1)) ** 2, axis=1)
    if not isinstance(atoms, tuple):
        norms[:] = norms.sum()
    if np.any((norms == 0) & (np.asarray(atoms) > 0)):
        raise RunError("The initial wave function is zero in every mode. Mend ground_state.profile, or the basis.")
    return amplitudes * along(np.sqrt(atoms / np.where(norms > 0, norms, 1)), 0, amplitudes.ndim)


def from_profiles(modes: Modes, profiles: Sequence[Expression | ProfileFile | None], atoms: Atoms) -> np.ndarray:
    grid = modes.position_grid
    fields = []
    for profile in profiles:
        if not isinstance(profile, ProfileFile):
            fields.append(finite_values(0.0 if profile is None else profile, grid, "ground_state.profile"))
        elif profile.values.shape == grid.shape:
            fields.append(profile.values)
        else:
            raise InputError(
                f"ground_state.profile: the file holds an array of shape {profile.values.shape}, but the points of a "
                f"density profile in this basis have shape {grid.shape}."
            )
    return normalised(modes, fields, atoms)


def _potentials(modes: Modes, system: System) -> list[np.ndarray]:
    """Each component's whole potential on the position grid, above its lowest point."""
    grid = modes.position_grid
    formulas = (total(trap_potential(part.trap, part.mass), part.potential) for part in system.components)
    values = [np.broadcast_to(finite_values(formula, grid, "A potential"), grid.shape) for formula in formulas]
    return [potential - potential.min() for potential in values]


def thomas_fermi(modes: Modes, system: System, atoms: Atoms) -> np.ndarray:
    """The densities n >= 0 that minimise the integral of V n + n U n / 2 at fixed atom numbers."""
    from scipy.optimize import minimize  # slow to import

    if not isinstance(atoms, tuple) and modes.components > 1:
        raise InputError("ground_state.method: thomas_fermi needs ground_state.atoms for each component, not a total.")
    numbers = np.atleast_1d(atoms)
    filled = np.flatnonzero(numbers)
    strengths = np.array(system.interactions)[np.ix_(filled, filled)]
    if (
        np.any(strengths.diagonal() <= 0)
        or np.linalg.eigvalsh(np.minimum(strengths, np.diag(strengths.diagonal()))).min() <= 0
    ):
        raise InputError("ground_state.method: thomas_fermi needs interactions that are repulsive overall.")
    cell = modes.position_grid.cell
    potentials = np.stack([potential.ravel() for potential in _potentials(modes, system)])[filled]
    unit = max(
        _width_energy(v, u * numbers.sum(), cell, 0, 1) for v, u in zip(potentials, strengths.diagonal(), strict=True)
    )

    def densities(mu: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """At each point the stable mixture with the highest pressure, and that pressure."""
        excess = unit * mu[:, None] - potentials
        best, pressure = np.zeros_like(excess), np.zeros(excess.shape[1])
        for size in range(1, len(filled) + 1):
            for present in map(list, combinations(range(len(filled)), size)):
                block = strengths[np.ix_(present, present)]
                if np.linalg.eigvalsh(block)[0] > 1e-9 * block.max():
                    trial = np.zeros_like(excess)
                    trial[present] = np.linalg.solve(block, excess[present])
                    own = np.sum(trial * excess, axis=0) / 2
                    better = (trial >= 0).all(axis=0) & (own > pressure)
                    best, pressure = np.where(better, trial, best), np.where(better, own, pressure)
        return best, pressure

    def dual(mu: np.ndarray) -> tuple[float, np.ndarray]:
        density, pressure = densities(mu)
        value = cell * pressure.sum() / unit - mu @ numbers[filled]
        return value / numbers.sum(), (cell * density.sum(axis=1) - numbers[filled]) / numbers.sum()

    found = minimize(dual, np.ones(len(filled)), jac=True, method="BFGS", options={"gtol": 1e-10})
    # Between immiscible components a whole cell changes hands at once, so the numbers are only met that closely.
    if np.any(np.abs(found.jac) * numbers.sum() > 0.1 * numbers[filled]):
        raise RunError(
            "This mixture has no Thomas-Fermi state on this grid. Set ground_state.method to imaginary_time."
        )
    fields = np.zeros((modes.components, potentials.shape[1]))
    fields[filled] = np.sqrt(densities(found.x)[0])
    return normalised(modes, list(fields.reshape(-1, *modes.position_grid.shape)), atoms)


def _width_energy(potential: np.ndarray, repulsion: float, cell: float, dimensions: int, mass: float) -> float:
    """The e for which a density exp(-V / e) roughly balances the trap against repulsion and kinetic energy."""

    def needed(energy: float) -> float:
        volume = cell * np.exp(-np.minimum(potential / energy, 50)).sum()
        return repulsion / (2 * volume) + (np.pi / (2 * mass * volume ** (2 / dimensions)) if dimensions else 0)

    low = needed(np.inf)
    high = needed(low)
    while high > 1.2 * low:
        middle = np.sqrt(low * high)
        low, high = (middle, high) if needed(middle) > middle else (low, middle)
    return float(high)


def first_guesses(modes: Modes, system: System, atoms: Atoms) -> list[np.ndarray]:
    """Starting points for imaginary time.

    A symmetric start stays symmetric, even on a saddle. Where symmetry may break there are two starts, one barely
    and one strongly lopsided, since each can end in a minimum of its own.
    """
    grid, strengths = modes.position_grid, np.array(system.interactions)
    shared = not isinstance(atoms, tuple)
    filled = np.broadcast_to(np.asarray(atoms) > 0, modes.components)
    spinor = _lowest_spinor(modes, system) if shared else np.ones(modes.components)
    potentials = _potentials(modes, system)
    fields = []
    for j, (component, potential) in enumerate(zip(system.components, potentials, strict=True)):
        repulsion = max(strengths[j, j], 0) * float(np.sum(atoms))
        width = (
            _width_energy(potential, repulsion, grid.cell, modes.dimensions, component.mass) if potential.any() else 1
        )
        fields.append(spinor[j] * filled[j] * np.exp(-np.minimum(potential / (2 * width), 50)))

    among = strengths[np.ix_(filled, filled)]
    dressed = shared and bool(system.couplings) and bool(among.any())
    if not dressed and (not among.any() or np.linalg.eigvalsh(among)[0] >= 0):
        return [normalised(modes, fields, atoms)]

    def lopsided(j: int, amount: float) -> np.ndarray:
        # In a uniform box the lump is put at the centre.
        shift = (np.pi / 2 if potentials[j].any() else 0) + 2 * np.pi * np.sum(filled[:j]) / filled.sum()
        extents = [len(weights) * weights[0] for weights in grid.weights]
        waves = [
            np.cos(2 * np.pi * x / length - shift) * length for x, length in zip(grid.coordinates, extents, strict=True)
        ]
        tilt = sum(waves) / sum(extents) if waves else np.cos(shift)
        return fields[j] * np.exp(amount * tilt)

    return [normalised(modes, [lopsided(j, amount) for j in range(len(fields))], atoms) for amount in (1e-2, 3.0)]


def _lowest_spinor(modes: Modes, system: System) -> np.ndarray:
    """The lowest eigenvector of the internal energies and mean couplings, with a little of every component."""
    matrix = np.diag([complex(component.energy) for component in system.components])
    for coupling in system.couplings:
        real, imaginary = (evaluate(part, modes.position_grid.coordinates).mean() for part in coupling_matrix(coupling))
        matrix[coupling.between] = real + 1j * imaginary
    spinor = np.linalg.eigh(matrix, UPLO="U")[1][:, 0]
    return np.where(np.abs(spinor) > 0.1, spinor, 0.1)
