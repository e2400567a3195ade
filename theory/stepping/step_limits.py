"""The longest step that can work at all, at each time in a segment. Step control refines it from there.

Halving the step cannot find a fault that both steps share: a resonance, or a short pulse that both jump over.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import lru_cache, reduce

import numpy as np

from ...specs.experiment import AXES, Expression, variables
from ..basis.grids import Grid
from ..equations.coefficients import Coefficient
from ..equations.dynamics import Dynamics
from ..errors import RunError
from ..expressions import evaluate, product
from ..features.in_time import grid_points, time_features
from ..features.resolution import golden_fractions, rounding_margin
from ..statistics.significance import weighted_median
from .steppers import NONLOCAL_SPLIT_STEP, PROJECTED_SPLIT_STEP, SPLIT_STEP, stepper

CHANGE_PER_JUMP_STEP = 0.02  # the fraction by which one jump step may change an amplitude
CHANGE_PER_GROWTH_STEP = 0.15  # the same for a reservoir, whose linear part is exact
DOUBLED_TURN_PER_STEP = 0.4  # radians: the interaction of doubled fields has no exact flow
DOUBLED_NOISE_PER_STEP = 0.1  # the variance of the logarithm of such a field
MOST_STEPS_PER_JUMP = 25
MOMENTUM_PER_STEP = 0.25  # of the largest in the basis: more, and atoms could skip over its outermost modes
TIMES_IN_CELL = 9
PROBES = 32  # points that stand for where the atoms are
RESONANCE = "the split-step method resonates"


class Cloud:
    """The initial mean field, and what the segments of a sequence can share of it: most have one grid and trap."""

    def __init__(self, amplitudes: np.ndarray) -> None:
        self._amplitudes = amplitudes
        self.on_grid = lru_cache(2)(self._on_grid)
        self.forces: dict[tuple[Expression, int, Grid], float] = {}  # on a typical atom, by constant potential and axis

    def _on_grid(self, grid: Grid, copies: int) -> tuple[np.ndarray, list[np.ndarray]]:
        """The density of one copy of the atoms, and points that stand for where they are."""
        atoms = np.sum(np.abs(grid.fields(self._amplitudes / math.sqrt(copies))) ** 2, axis=0)
        shares = np.cumsum(atoms * grid.volumes() if atoms.any() else np.ones(grid.shape))
        chosen = np.searchsorted(shares, shares[-1] * golden_fractions(np.arange(PROBES) + 0.5))
        indices = np.unravel_index(chosen, grid.shape) if grid.shape else ()
        return atoms, [nodes[own] for nodes, own in zip(grid.nodes, indices, strict=True)]


@dataclass(frozen=True)
class StepLimits:
    """Arrays over cells in time. Rates are rounded, so that ground states from any backend give the same steps."""

    edges: np.ndarray
    breakpoints: np.ndarray  # the edges on which steps must end
    steps: np.ndarray
    reasons: np.ndarray  # what goes wrong with a longer one
    feature_steps: np.ndarray  # the limit where it is that of a passing feature, which a given step must obey too
    jump_spans: np.ndarray  # the longest that a jump step may be
    stable_steps: np.ndarray  # the limit of the stepper alone, which sets how many steps share a jump step
    linear_jump_times: np.ndarray  # in which the jumps of single atoms change an amplitude
    acceleration_times: np.ndarray  # in which a force moves atoms through the outermost modes
    interaction: float  # the greatest energy that it gives an atom
    squared_interaction: float  # the mean of that energy's square over the box
    room_past_resonance: float  # the factor by which the other limits would let every step grow


def step_limits(dynamics: Dynamics, cloud: Cloud, vacuum: float, start: float, stop: float) -> StepLimits:
    """`vacuum` is the atoms that noise adds to each mode."""
    equation, modes = dynamics.equation, dynamics.modes
    breakpoints, cells = time_features(
        [own for own in equation.formulas if "t" in variables(own)], dynamics.grid, start, stop
    )
    copies = 2 if dynamics.classical else 1
    rates = _Rates(dynamics.classical or dynamics, cloud, copies, vacuum, cells.edges)
    exchange, jump, growth = rates.exchange(), rates.jumps(), rates.growth()
    kinetic = float(np.ptp(equation.energies[modes.mask])) + rates.spectral
    limits = {"a coupling is not resolved": exchange, "the losses and jumps are not resolved": 4 * jump}
    limits["the reservoir is not resolved"] = growth * (1 if stepper(dynamics).jump_within_step else 2)
    if stepper(dynamics) in (SPLIT_STEP, NONLOCAL_SPLIT_STEP):
        fastest = kinetic + rates.interaction + rates.rotation(at_atoms=True)
        limits[RESONANCE] = fastest / math.pi * bool(modes.dimensions)
    elif stepper(dynamics) is PROJECTED_SPLIT_STEP:
        # The leak changes its sign in each step. That must not be undone by a high potential, nor resonate with the
        # scattering of two atoms, one into the leak and one into the highest mode.
        local = rates.local_energy()
        highest = np.maximum(
            1.25 * (kinetic * (local > 0) + local), 2 * (kinetic + rates.interaction) * (rates.interaction > 0)
        )
        limits[RESONANCE] = highest / math.pi
    else:
        local = rates.local_energy()
        limits["the Runge-Kutta method damps the fast modes"] = np.maximum(local / 1.5, kinetic / math.pi * (local > 0))
    if dynamics.classical:
        # This noise creates pairs, so like the interaction it resonates with the fast modes unless it comes often.
        unit = 1 if stepper(dynamics).jump_within_step else 2
        noise = _Rates(dynamics, cloud, copies, vacuum, cells.edges).jumps() / DOUBLED_NOISE_PER_STEP
        limits["the positive-P noise is not resolved"] = unit * np.maximum(noise, kinetic / math.pi * (noise > 0))
        limits["the interaction is not resolved"] = rates.interaction / DOUBLED_TURN_PER_STEP
    limits["a force changes the momentum too much in one step"] = acceleration = (
        rates.acceleration() / MOMENTUM_PER_STEP
    )
    limits["a formula in t is not resolved"] = 1 / cells.scales

    table = _rounded(np.stack(np.broadcast_arrays(*limits.values())))
    with np.errstate(divide="ignore"):
        steps, stable_steps = 1 / table.max(axis=0), 1 / table[:-2].max(axis=0)
        # Between two jump steps, an exchange of atoms would hide its loss in the other component.
        spans = np.minimum(1 / np.maximum(_rounded(jump) / CHANGE_PER_JUMP_STEP, _rounded(exchange)), cells.scales)
        spans = np.zeros(len(spans)) if dynamics.classical else np.minimum(spans, 1 / _rounded(growth))
        room = 1 / np.max(table[[own != RESONANCE for own in limits]] / np.maximum(table.max(axis=0), 1e-300))
        acceleration_times, linear_jump_times = 1 / _rounded(acceleration), 1 / rates.linear_jumps()
    usual = weighted_median(steps, np.diff(cells.edges))
    feature_steps = np.where(steps < usual / 2, steps, cells.scales)
    reasons = np.array(list(limits))[table.argmax(axis=0)]
    return StepLimits(
        cells.edges,
        breakpoints,
        steps,
        reasons,
        feature_steps,
        spans,
        stable_steps,
        linear_jump_times,
        acceleration_times,
        float(_rounded(rates.interaction).max()),
        float(_rounded(rates.interaction**2 * rates.filling).max()),
        float(room),
    )


def _rounded(rates: np.ndarray) -> np.ndarray:
    unit = 10 ** (np.floor(np.log10(np.where(rates > 1e-200, rates, 1))) - 2)
    return np.round(rates / unit) * unit


class _Rates:
    """Each is an array over the cells. Pulses may put all the atoms in any component."""

    def __init__(self, dynamics: Dynamics, cloud: Cloud, copies: int, vacuum: float, edges: np.ndarray) -> None:
        self._dynamics, self._equation, self._grid = dynamics, dynamics.equation, dynamics.grid
        (atoms, self._probes), self._forces = cloud.on_grid(self._grid, copies), cloud.forces
        self._density, self._none = atoms + 2 * vacuum + 1e-30, np.zeros(len(edges) - 1)
        margin = np.minimum(rounding_margin(edges[:-1], edges[1:]), np.diff(edges) / 8)
        self._times = np.linspace(edges[:-1] + margin, edges[1:] - margin, TIMES_IN_CELL, axis=1)[..., None]
        self._instant = 1e3 * rounding_margin(edges[0], edges[-1])
        self._anywhere = lru_cache(None)(self._values_anywhere)
        self._density = np.maximum(self._density, self._grown_density())
        further = dynamics.nonlocal_force
        self.spectral = sum(
            (np.abs(own.table).max() * self._size(own.strength) for own in further.spectral), self._none
        )

        many_body = (own for own in dynamics.forces if not any(own.change) and own.degree > 1)
        self.interaction = reduce(
            np.maximum, (self._largest(own.coefficient, own.degree - 1) for own in many_body), self._none
        )

        self.interaction = (
            self.interaction + sum(self._size(own.strength) for own in further.convolutions) * self._density.max()
        )

    @property
    def filling(self) -> float:
        """The mean square of the density, over that of its peak."""
        return float(np.mean(np.square(self._density / self._density.max())))

    def _size(self, formula: Expression) -> np.ndarray:
        return np.abs(self._anywhere(formula)).max(axis=(1, 2))

    def _above_floor(self) -> list[np.ndarray]:
        """A reservoir's chemical potential for each component that it feeds, from its lowest energy: (cell, time)."""
        dynamics, reservoir = self._dynamics, self._dynamics.reservoir
        return [
            self._anywhere(own)[..., 0] - dynamics.energies[j].min() - dynamics.potential(j).static.min()
            for j, own in enumerate(reservoir.chemical_potentials if reservoir else ())
            if own is not None
        ]

    def _grown_density(self) -> float:
        """Roughly, the most that a reservoir leads to: a condensate's, and the thermal atoms'."""
        dynamics, modes = self._dynamics, self._dynamics.modes
        if not dynamics.reservoir:
            return 0.0
        potential = max(own.max() for own in self._above_floor())
        pairs = (own.coefficient.at(self._grid, self._times.max()) for own in dynamics.forces if own.degree == 3)
        strength = max((np.real(own).mean() for own in pairs), default=0.0)
        levels = (self._equation.energies - self._equation.energies.min())[modes.mask]
        gap = max(abs(potential), levels[levels > 0].min(initial=np.inf) if levels.any() else 0.0) or 1.0
        thermal = self._size(dynamics.reservoir.temperature).max() * np.sum(1 / (levels + gap)) / self._grid.size
        return float(thermal + (max(potential, 0) / strength if strength > 0 else 0))

    def growth(self) -> np.ndarray:
        """One over the longest step of a reservoir: accurate for the atoms, and stable in the highest potential."""
        if not (reservoir := self._dynamics.reservoir):
            return self._none
        if min(self._anywhere(own).min() for own in (reservoir.gamma, reservoir.temperature)) < 0:
            raise RunError("The `gamma` or `temperature` of a reservoir is negative at some time. Mend its formula.")
        potential = np.max([np.maximum(own, 0).max(axis=1) for own in self._above_floor()], axis=0)
        typical = potential + 2 * self.interaction + self.exchange() + abs(self._dynamics.frame)
        highest = self.local_energy() + 2 * self.interaction + abs(self._dynamics.frame)
        return self._size(reservoir.gamma) * np.maximum(typical / CHANGE_PER_GROWTH_STEP, highest)

    def rotation(self, at_atoms: bool = False) -> np.ndarray:
        """Its largest energy: anywhere, or as far out as the atoms are."""
        modes = self._dynamics.modes
        if not self._equation.rotation:
            return self._none
        reach = [np.abs(self._probes[a] if at_atoms else modes.mixed_grid(1 - a).nodes[a]).max() for a in (0, 1)]
        largest = sum(reach[a] * np.abs(modes.mixed_grid(1 - a).nodes[1 - a]).max() for a in (0, 1))
        # An oscillator state is never at its largest x and k at once.
        return self._size(self._equation.rotation) * largest / (1 if modes.periodic else 2)

    def exchange(self) -> np.ndarray:
        """The strengths of the terms that move atoms, and how far from resonance the furthest is."""
        strength = detuning = self._none
        terms = [term for term in self._equation.terms if not term.operator.is_diagonal]
        for term in terms:
            operator, change = term.operator, np.array(term.operator.change)
            if operator.order > 1:
                unit = self._grid.cell ** (1 - operator.order / 2) / term.divisor
                plain = Coefficient.of(product(2 * max(operator.powers) * unit, term.strength), self._equation.sampled)
                strength = strength + self._largest(plain, operator.order - 2)
            potentials = sum(
                change[j] * self._at_atoms(self._equation.potential(j)) for j in np.flatnonzero(change).tolist()
            )
            phases = self._at_atoms(term.phase)
            sweep = np.diff(phases, axis=1) / np.maximum(np.diff(self._times, axis=1), self._instant)
            offset = self._equation.offsets @ change + self._dynamics.frame * change.sum()
            # A drive that sweeps with the offsets is at rest, since the steppers take those exactly.
            apart = np.abs(offset - sweep).max(axis=(1, 2)) + np.quantile(np.abs(potentials), 0.75, axis=2).max(axis=1)
            detuning = np.maximum(detuning, apart)
        return strength + detuning + self.interaction / 4 * bool(terms)

    def local_energy(self) -> np.ndarray:
        """The largest, measured from that of a typical atom."""
        worst = self._none
        for j, energy in enumerate(self._dynamics.local_energies):
            own = {powers: value for powers, value in energy.items() if powers[j] == sum(powers)}
            static = sum(value.static * self._density ** sum(powers) for powers, value in own.items())
            moving = sum(self._largest(replace(value, static=np.zeros(())), 2 * sum(p)) for p, value in energy.items())
            worst = np.maximum(worst, np.abs(static - self._dynamics.frame).max() + moving)
        return np.maximum(worst, self.interaction / 4) + self.rotation() + self.spectral

    def jumps(self) -> np.ndarray:
        """How fast they change an amplitude at the peak density, by their drift or by turning it at random."""
        for jump in self._equation.jumps:
            values = self._anywhere(jump.kappa) if "t" in variables(jump.kappa) else self._equation.sampled(jump.kappa)
            if values.min() < -1e-12 * np.abs(values).max():
                raise RunError(
                    "The rate of a loss or a jump is negative at some place and time. "
                    "Mend its formula: gain is the jump `-> a`."
                )
        drifts = (sum(self._largest(own, 2 * sum(p)) for p, own in rate.items()) for rate in self._dynamics.rates)
        turning = (noise.product for noise in self._dynamics.noises if any(noise.product.fields))
        return reduce(
            np.maximum, [*drifts, *(self._largest(own.coefficient, own.degree - 1) ** 2 for own in turning)], self._none
        )

    def linear_jumps(self) -> np.ndarray:
        plain = (own for rate in self._dynamics.rates for powers, own in rate.items() if not any(powers))
        return reduce(np.maximum, (self._largest(own, 0) for own in plain), self._none)

    def acceleration(self) -> np.ndarray:
        """The force on a typical atom, over the largest momentum of the basis."""
        modes, worst, known = self._dynamics.modes, self._none, self._forces
        for j, axis in np.ndindex(modes.components, modes.dimensions):
            potential = self._equation.potential(j)
            if AXES[axis] in variables(potential) and modes.shape[axis] > 1:
                if (key := (potential, axis, self._grid)) not in known and "t" not in variables(potential):
                    known[key] = self._force(potential, axis)[0]
                force = known[key] if key in known else self._force(potential, axis)
                worst = np.maximum(worst, force / np.sqrt(2 * modes.masses[j] * modes.axis_energies(j, axis).max()))
        return worst

    def _force(self, potential: Expression, axis: int) -> np.ndarray:
        shift = 1e-4 * self._grid.weights[axis].min()
        ahead, behind = (self._at_atoms(potential, axis, sign * shift) for sign in (1, -1))
        return np.median(np.abs(ahead - behind), axis=2).max(axis=1) / (2 * shift)

    def _largest(self, coefficient: Coefficient, fields: int) -> np.ndarray:
        """Of the coefficient times that many fields."""
        size = self._density ** (fields / 2)
        moving = (
            np.max(np.abs(weight) * size) * np.abs(self._anywhere(own)).max(axis=(1, 2))
            for weight, own in coefficient.moving
        )
        return sum(moving, self._none + np.max(np.abs(coefficient.static) * size))

    def _values_anywhere(self, expression: Expression) -> np.ndarray:
        points = grid_points(self._grid, variables(expression), max(PROBES, min(4096, 2**21 // self._times.size)))
        return self._values(expression, [points.get(axis, np.zeros(1)) for axis in AXES])

    def _at_atoms(self, expression: Expression, axis: int = -1, shift: float = 0.0) -> np.ndarray:
        return self._values(expression, [own + shift * (a == axis) for a, own in enumerate(self._probes)])

    def _values(self, expression: Expression, points: Sequence[np.ndarray]) -> np.ndarray:
        """(cell, time, point)."""
        values = evaluate(expression, points, self._times) + np.zeros(self._times.shape)
        # A lone 0 / 0, as at the centre of a sinc pulse, is no fault.
        missing = ~np.isfinite(values)
        if (missing.sum(axis=1) > 1).any():
            raise RunError("A potential or coefficient is not finite at some place and time. Mend its formula.")
        return np.where(missing, np.roll(values, 1, axis=1), values)
