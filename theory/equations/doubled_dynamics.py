"""The positive-P equations as `Dynamics` of twice the components: each Psi, and then each conj(Psi+).

Both sets then move alike under every linear term, so the backends take them for two copies of one system.
"""

import math
from collections.abc import Hashable, Iterator
from dataclasses import replace
from fractions import Fraction
from functools import cached_property
from typing import Any

import numpy as np

from ...specs.experiment import Expression, JumpOperator, Operator, System, powers_of
from ..expressions import evaluate, product
from ..terms import terms_of
from .coefficients import Coefficient, monomial
from .dynamics import Dynamics, NoiseTerm, Product, derive_dynamics
from .master_equation import MasterEquation
from .nonlocal_force import NonlocalForce
from .positive_p import DoubledProcess, Side, doubled_process, sides
from .representation import POSITIVE_P, WIGNER
from .wigner import Monomial

LONGEST_GAUGE_TIME = 1.5  # in 1 / (U sqrt(n)): about when the tails take over, whatever the gauge
LEAST_GAUGE = 0.05  # a smaller one is not worth its terms
PROBED_TIMES = 33


def two_copies(system: System) -> System:
    count = len(system.components)

    def placed(operator: Operator, copy: int) -> Operator:
        before, after = (0,) * (count * copy), (0,) * (count * (1 - copy))
        return Operator(before + operator.create + after, before + operator.annihilate + after)

    copies = (0, 1)
    doubled = replace(
        system,
        components=system.components * 2,
        terms=tuple(replace(term, operator=placed(term.operator, copy)) for copy in copies for term in system.terms),
        jumps=tuple(replace(jump, operator=placed(jump.operator, copy)) for copy in copies for jump in system.jumps),
    )
    for term in terms_of(system):
        doubled = term.in_two_copies(doubled)
    return doubled


def doubled_dynamics(equation: MasterEquation, density: float, duration: float) -> Dynamics:
    """`equation` is that of two copies. The peak `density` in a cell and the sequence's `duration` set the gauge."""
    classical = derive_dynamics(equation, POSITIVE_P)
    assert not (classical.density_energies or classical.dampings), "these primitives have no positive-P form"
    terms = _Terms(classical, max(density, 1.0), duration)
    force = NonlocalForce.of(equation, WIGNER)  # whose exchange term is also the Stratonovich correction here
    force = replace(force, backgrounds=0 * force.backgrounds, is_doubled=True)
    noises = [*terms.local_noises(), *terms.convolved_noises(force)]
    none = (0,) * equation.modes.components
    return replace(
        classical,
        local_energies=tuple({none: energy[none]} if none in energy else {} for energy in classical.local_energies),
        mixing=terms.forces(),
        rates=({},) * len(none),
        noises=tuple(noises),
        channels=(Operator(none, none),) * len(terms.channels),
        nonlocal_force=force,
        classical=classical,
    )


class _Terms:
    def __init__(self, classical: Dynamics, density: float, duration: float) -> None:
        self._classical, self._density, self._duration = classical, density, duration
        self._equation, modes, grid = classical.equation, classical.modes, classical.grid
        self._count, self._root_weights = modes.components // 2, np.sqrt(grid.cell / grid.volumes())
        self._vacuum = [modes.vacuum_density(grid, j) * grid.cell for j in range(self._count)]
        self._drifts: dict[Side, Coefficient] = {}
        self._diffusions: dict[Monomial, Coefficient] = {}
        self._dephasings: list[JumpOperator] = []
        self.channels: dict[Hashable, int] = {}
        for process, coefficient in self._processes():
            for variable, drift in enumerate(process.stratonovich):
                for term, value in drift.items():
                    self._add(self._drifts, Side(variable, term.field + term.conjugate), coefficient, term, value)
            for term, value in process.diffusion.items():
                self._add(self._diffusions, term._replace(vacuum=(0,) * self._count), coefficient, term, value)

    def _processes(self) -> Iterator[tuple[DoubledProcess, Coefficient]]:
        """Of the first copy's terms, but for those that move one atom, which `classical` has as they stand."""
        for term in self._equation.terms:
            operator = self._in_first_copy(term.operator)
            if operator.order and not sum(operator.create) == sum(operator.annihilate) == 1:
                coefficient = self._equation.coefficient(term)
                for half, factor in {operator.adjoint: coefficient.mapped(np.conj), operator: coefficient}.items():
                    yield doubled_process(half, False), factor.scaled(-1j)
        for jump in self._equation.jumps:
            operator = self._in_first_copy(jump.operator)
            if operator.is_diagonal and operator.order == 2:
                self._dephasings.append(jump)
            elif operator.order:
                yield doubled_process(operator, True), self._equation.kappa(jump)

    def _in_first_copy(self, operator: Operator) -> Operator:
        return Operator(operator.create[: self._count], operator.annihilate[: self._count])

    def _add(
        self, sums: dict[Any, Coefficient], key: Any, factor: Coefficient, powers: Monomial, value: Fraction
    ) -> None:
        with np.errstate(under="ignore"):
            term = factor.scaled(monomial(float(value), self._vacuum, powers.vacuum))
        sums[key] = sums[key] + term if key in sums else term

    def _product(self, side: Side, coefficient: Coefficient) -> Product:
        """The equation of conj(Psi+) is the conjugate of that of Psi+."""
        none = (0,) * self._count
        fields, adjoints = side.powers[: self._count] + none, none + side.powers[self._count :]
        if side.variable >= self._count:
            return Product(side.variable, coefficient.mapped(np.conj), adjoints, fields)
        return Product(side.variable, coefficient, fields, adjoints)

    def _noise(self, side: Side, coefficient: Coefficient, channel: Hashable, conjugate: bool) -> NoiseTerm:
        number = self.channels.setdefault(channel, len(self.channels))
        term = self._product(side, coefficient.scaled(self._root_weights))
        return NoiseTerm(term, number, conjugate != (side.variable >= self._count))

    def _field(self, variable: int) -> Side:
        return Side(variable, powers_of((variable,), 2 * self._count))

    def forces(self) -> tuple[Product, ...]:
        """i times the drifts."""
        drifts = (self._product(side, term) for side, term in self._drifts.items() if term)
        forces = (replace(term, coefficient=term.coefficient.scaled(1j)) for term in drifts)
        return tuple(replace(term, coefficient=term.coefficient.mapped(_real_if_it_is)) for term in forces)

    def local_noises(self) -> Iterator[NoiseTerm]:
        for jump in self._dephasings:  # a random potential, which turns both fields alike
            root, j = self._equation.kappa(jump, root=True), jump.operator.create.index(1)
            for variable, sign in ((j, 1), (j + self._count, -1)):
                yield self._noise(self._field(variable), root.scaled(sign), jump, False)
                yield self._noise(self._field(variable), root.scaled(-sign), jump, True)
        for term, coefficient in self._diffusions.items():
            for part, (weight, formula) in enumerate([(coefficient.static, 1.0), *coefficient.moving]):
                if weight.any():
                    yield from self._noises_of(term, part, weight, formula)

    def _noises_of(self, term: Monomial, part: int, weight: np.ndarray, formula: Expression) -> Iterator[NoiseTerm]:
        first, second = sides(term)
        root, gauge = np.sqrt(weight + 0j), self._gauge(term, weight, formula)
        # The two sides get noise of one size, even where they have unequal powers of the fields.
        balance = self._density ** ((sum(second.powers) - sum(first.powers)) / 4)
        size = ("sqrt", ("abs", formula))
        mirror = Monomial(term.by_conjugate, term.by_field, term.conjugate, term.field, term.vacuum)
        mixture = {term: np.cosh(gauge)} | ({mirror: 1j * np.sinh(gauge)} if gauge.any() else {})
        for side, scale, history, conjugate in (
            (first, balance, size, False),
            (second, 1 / balance, product(("sign", formula), size), True),
        ):
            for source, share in mixture.items():
                values = root * scale * share
                amplitude = Coefficient(values) if formula == 1 else Coefficient(np.zeros(()), ((values, history),))
                yield self._noise(side, amplitude, (source, part), conjugate)

    def _gauge(self, term: Monomial, weight: np.ndarray, formula: Expression) -> np.ndarray:
        """g, which moves an interaction's noise from the atom number to the phase (Deuar and Drummond, 2006).

        With y = (2/3) (U n t)^2, the variance of ln abs(Psi) goes as (1 + y) cosh 2g - q y sinh 2g, where q is the
        interaction's share of the noise. This is its minimum. Motion and couplings turn phase back into number, so t is
        at most the time that they take.
        """
        is_of_densities = (term.by_field, term.by_conjugate) == (term.field, term.conjugate)
        if not (is_of_densities and np.imag(weight).any()):
            return np.zeros(())
        strength = np.abs(weight.imag).max() * self._largest(formula) * max(term.field + term.conjugate)
        rate = max(1 / self._duration, self._mixing_rate, strength * math.sqrt(self._density) / LONGEST_GAUGE_TIME)
        growth = 2 / 3 * (strength * self._density / rate) ** 2
        gauge = np.arctanh(np.sin(np.angle(weight)) * growth / (1 + growth)) / 2
        return gauge if np.abs(gauge).max() > LEAST_GAUGE else np.zeros(())

    @cached_property
    def _mixing_rate(self) -> float:
        energies = self._equation.energies[self._equation.modes.mask]
        couplings = (2 * self._largest(rabi.strength) for rabi in self._classical.rotations)
        return float(energies.mean() - energies.min() + max(couplings, default=0.0))

    def _largest(self, formula: Expression) -> float:
        times, points = np.linspace(*self._equation.duration, PROBED_TIMES), self._equation.grid.coordinates
        return max(float(np.nan_to_num(np.abs(evaluate(formula, points, time))).max()) for time in times)

    def convolved_noises(self, force: NonlocalForce) -> Iterator[NoiseTerm]:
        """d psi_j = psi_j (s dw_j - i / (2 s) x the sum of U_jk convolved with conj(dw_k)), for a typical size s."""
        spread = sum(self._largest(part.strength) * np.sqrt(np.mean(part.spectrum**2)) for part in force.convolutions)
        size, none = math.sqrt(spread / 4) or 1.0, (0,) * (2 * self._count)
        for kind, factor in (("white", size), ("convolved", -0.5j / size)):
            for j in force.noisy_components:
                channel = self.channels[kind, j] = len(self.channels)
                yield NoiseTerm(
                    Product(j, Coefficient(np.asarray(factor)), self._field(j).powers, none), channel, False
                )


def _real_if_it_is(values: np.ndarray) -> np.ndarray:
    return values if np.imag(values).any() else np.real(values)
