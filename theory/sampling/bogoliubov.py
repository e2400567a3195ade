"""The Hamiltonian to second order in the deviation from a condensate, on the grid that the backends integrate.

    i d(delta_j)/dt = P_j [ E_j delta_j + sum_k ( normal_jk delta_k + anomalous_jk conj(delta_k) ) ]

    normal_jk    = ( V_j + sum_l U_jl abs(Psi_l)^2 ) [j = k] + Omega_jk + U_jk Psi_j conj(Psi_k)
    anomalous_jk = U_jk Psi_j Psi_k

E_j is the energy of each mode, plus the internal energy, less the chemical potential. Potentials and couplings are
taken at t = 0. The vacuum densities in the Wigner drift do not appear: at this order they cancel the mean field of the
vacuum noise.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from ...specs.experiment import System
from ..basis.grids import Grid, along
from ..basis.modes import Modes
from ..equations.dynamics import extra_potential, integration_grid
from ..errors import RunError
from ..expressions import evaluate

Fields = dict[tuple[int, int], np.ndarray]  # by pair of components, on the grid; missing pairs are zero
Group = tuple[int, ...]  # components joined by couplings, whose total number of atoms is conserved

EMPTY = 1e-12  # the share of one total of atoms below which a group holds only what relaxation left behind
STATIONARY = 1e-4  # the largest relative residual of H Psi = mu Psi
PURE = 1e-7  # the relative amplitude in other modes below which a condensate lies in one mode


@dataclass(frozen=True, eq=False)
class QuadraticForm:
    modes: Modes
    grid: Grid
    components: tuple[int, ...]  # the others take no part
    offsets: np.ndarray  # each component's constant in E; a quadrature for four fields would not integrate it exactly
    normal: Fields
    scale: float  # a typical low energy, against which others are small or not
    anomalous: Fields = field(default_factory=dict)
    condensates: tuple[np.ndarray, ...] = ()  # unit amplitudes (component, *shape), one for each group
    error: float = 0.0  # how far from stationary they are, as an energy

    @property
    def mask(self) -> np.ndarray:
        """The modes that take part, (component, *shape)."""
        return _only(self.modes.mask, self.components)

    @property
    def energies(self) -> np.ndarray:
        """E, (component, *shape)."""
        return self.modes.energies + along(self.offsets, 0, 1 + self.modes.dimensions)

    def apply(self, fields: Fields, amplitudes: np.ndarray) -> np.ndarray:
        """P_j sum_k fields_jk Psi_k, for amplitudes (component, *shape)."""
        result = np.zeros(amplitudes.shape, complex)
        for (j, k), values in fields.items():
            result[j] += self.grid.project(values * self.grid.expand(amplitudes[k], k), j)
        return result * self.modes.mask


def is_constant(fields: Fields) -> bool:
    return all(np.abs(values - values.mean()).max() <= 1e-12 * np.abs(values).max() for values in fields.values())


def occupied_groups(
    modes: Modes, system: System, atoms: tuple[float, ...] | float, amplitudes: np.ndarray
) -> list[Group]:
    groups = [{j} for j in range(modes.components)]
    for j, k in _couplings(integration_grid(modes, system), system):
        joined = groups[j] | groups[k]
        groups = [joined if index in joined else group for index, group in enumerate(groups)]
    least = 0.0 if isinstance(atoms, tuple) else EMPTY * atoms
    distinct = sorted({tuple(sorted(group)) for group in groups})
    return [group for group in distinct if np.linalg.norm(amplitudes[list(group)]) ** 2 > least]


def single_particle_form(modes: Modes, system: System, groups: Sequence[Group]) -> QuadraticForm:
    """The form without interactions, each group's energies measured from an arbitrary zero."""
    grid = integration_grid(modes, system)
    components = tuple(sorted(j for group in groups for j in group))
    normal = {pair: values for pair, values in _couplings(grid, system).items() if pair[0] in components}
    offsets = np.zeros(modes.components)
    for group in groups:
        # A hyperfine splitting would leave few digits for the trap.
        zero = min(system.components[j].energy for j in group)
        for j in group:
            offsets[j] = system.components[j].energy - zero
            if (potential := extra_potential(modes, system, j)) != 0:
                normal[j, j] = evaluate(potential, grid.coordinates)
    return QuadraticForm(modes, grid, components, offsets, normal, _level_spacing(modes, components) or 1.0)


def bogoliubov_form(modes: Modes, system: System, groups: Sequence[Group], amplitudes: np.ndarray) -> QuadraticForm:
    """The form about the condensate `amplitudes`, which must be stationary."""
    free = single_particle_form(modes, system, groups)
    amplitudes = amplitudes * free.mask
    if is_constant(free.normal):
        amplitudes = _purified(amplitudes)
    psi = {j: free.grid.expand(amplitudes[j], j) / np.sqrt(free.grid.cell) for j in free.components}
    strengths = {(j, k): system.interactions[j][k] for j in psi for k in psi if system.interactions[j][k]}
    mean_field: Fields = {}
    for (j, k), strength in strengths.items():
        mean_field[j, j] = mean_field.get((j, j), 0.0) + strength * np.abs(psi[k]) ** 2

    condensates = tuple(part / np.linalg.norm(part) for part in (_only(amplitudes, group) for group in groups))
    offsets = free.offsets.copy()
    scale, error = _level_spacing(modes, free.components), 0.0
    for group, condensate in zip(groups, condensates, strict=True):
        chemical_potential, residual, size = _stationarity(free, mean_field, condensate)
        offsets[list(group)] -= chemical_potential
        scale, error = max(scale, size), max(error, residual)
    if error > STATIONARY * scale:
        raise RunError(
            f"A Bogoliubov state needs a stationary condensate, but this one misses H psi = mu psi by a relative "
            f"{error / scale:.2g} (at most {STATIONARY:g} will do). Set ground_state.method to imaginary_time, or "
            "sampling.state to coherent."
        )
    exchange = {(j, k): strength * psi[j] * psi[k].conj() for (j, k), strength in strengths.items()}
    return replace(
        free,
        offsets=offsets,
        normal=_sum(free.normal, mean_field, exchange),
        anomalous={(j, k): strength * psi[j] * psi[k] for (j, k), strength in strengths.items()},
        condensates=condensates,
        scale=scale or 1.0,
        error=error,
    )


def _stationarity(free: QuadraticForm, mean_field: Fields, condensate: np.ndarray) -> tuple[float, float, float]:
    """mu, the norm of (H - mu) Psi, and the size of the terms that should cancel in it."""
    potentials = {(j, k): values for (j, k), values in free.normal.items() if j == k}
    couplings = {(j, k): values for (j, k), values in free.normal.items() if j != k}
    potential, *others = (free.apply(fields, condensate) for fields in (potentials, couplings, mean_field))
    offset = np.vdot(condensate, potential).real
    terms = [free.energies * condensate, potential - offset * condensate, *others]
    total = np.sum(terms, axis=0)
    rest = np.vdot(condensate, total).real
    residual = np.linalg.norm(total - rest * condensate)
    return float(offset + rest), float(residual), float(sum(np.linalg.norm(term) for term in terms))


def _couplings(grid: Grid, system: System) -> Fields:
    fields = {}
    for coupling in system.couplings:
        j, k = coupling.between
        rabi = evaluate(coupling.rabi, grid.coordinates)
        if rabi.any():
            fields[j, k] = rabi / 2 * np.exp(-1j * evaluate(coupling.phase, grid.coordinates))
            fields[k, j] = fields[j, k].conj()
    return fields


def _level_spacing(modes: Modes, components: Sequence[int]) -> float:
    """The smallest gap above the lowest mode along any axis; 0 for a single mode."""
    levels = [np.unique(modes.axis_energies(j, axis)) for j in components for axis in range(modes.dimensions)]
    return min((float(energies[1] - energies[0]) for energies in levels if len(energies) > 1), default=0.0)


def _purified(amplitudes: np.ndarray) -> np.ndarray:
    """A condensate that lies in one mode, without what relaxation left in the others; any other one as it is."""
    weights = np.linalg.norm(amplitudes, axis=0)
    peak = weights == weights.max()
    return amplitudes * peak if np.linalg.norm(weights * ~peak) < PURE * weights.max() else amplitudes


def _only(array: np.ndarray, components: Sequence[int]) -> np.ndarray:
    result = np.zeros_like(array)
    result[list(components)] = array[list(components)]
    return result


def _sum(*terms: Fields) -> Fields:
    result: Fields = {}
    for fields in terms:
        for pair, values in fields.items():
            result[pair] = result.get(pair, 0.0) + values
    return result
