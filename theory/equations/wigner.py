"""The Wigner transform of the master equation in exact fractions, its truncation, and the equations that follow.

With D_j the functional derivative by Psi_j and d_j the vacuum density, the operator correspondences are

    Psi rho -> (Psi + conj(D) / 2) W        rho Psi -> (Psi - conj(D) / 2) W
    Psi^dagger rho -> (conj(Psi) - D / 2) W     rho Psi^dagger -> (conj(Psi) + D / 2) W

and derivatives move to the left by Psi D = D Psi - d. Normal order takes 1/2 from each of those four factors of D, and
gives the transform of `positive_p`.
"""

from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass, replace
from fractions import Fraction
from functools import lru_cache
from itertools import product
from typing import NamedTuple

from ...specs.experiment import Operator, Powers, atoms_of


class Monomial(NamedTuple):
    """D^by_field conj(D)^by_conjugate (Psi^field conj(Psi)^conjugate d^vacuum W), with one power a component."""

    by_field: Powers
    by_conjugate: Powers
    field: Powers
    conjugate: Powers
    vacuum: Powers

    @classmethod
    def one(cls, components: int) -> "Monomial":
        return cls(*[(0,) * components] * 5)

    @property
    def derivatives(self) -> int:
        return sum(self.by_field) + sum(self.by_conjugate)

    def raised(self, part: str, component: int, by: int = 1) -> "Monomial":
        powers = tuple(power + by * (j == component) for j, power in enumerate(getattr(self, part)))
        return self._replace(**{part: powers})


Polynomial = dict[Monomial, Fraction]


def collect(terms: Iterable[tuple[Monomial, Fraction]]) -> Polynomial:
    sums: Polynomial = defaultdict(Fraction)
    for monomial, coefficient in terms:
        sums[monomial] += coefficient
    return {monomial: coefficient for monomial, coefficient in sums.items() if coefficient}


def _multiply(operator: Polynomial, component: int, dagger: bool, left: bool, normal: bool) -> Polynomial:
    """The transform of a field operator times what `operator` is the transform of."""
    variable, side, other = (
        ("conjugate", "by_conjugate", "by_field") if dagger else ("field", "by_field", "by_conjugate")
    )
    half = Fraction((1 if left != dagger else -1) - normal, 2)
    terms = []
    for monomial, coefficient in operator.items():
        terms.append((monomial.raised(variable, component), coefficient))
        terms.append((monomial.raised(other, component), coefficient * half))
        if passed := getattr(monomial, side)[component]:
            terms.append((monomial.raised(side, component, -1).raised("vacuum", component), -passed * coefficient))
    return collect(terms)


COMMUTATOR = ((1, "O", ""), (-1, "", "O"))
DISSIPATOR = ((2, "O", "+"), (-1, "+O", ""), (-1, "", "+O"))


def transform(operator: Operator, products: Iterable[tuple[int, str, str]], normal: bool = False) -> Polynomial:
    """The transform of a sum of (coefficient, left, right) around rho. "O" is the operator and "+" its adjoint."""

    def factors(symbols: str) -> list[tuple[int, bool]]:
        """Each field operator's component and whether it creates, from left to right."""
        written = [operator if symbol == "O" else operator.adjoint for symbol in symbols]
        sides = [side for operator in written for side in ((operator.create, True), (operator.annihilate, False))]
        return [(component, dagger) for powers, dagger in sides for component in atoms_of(powers)]

    terms: list[tuple[Monomial, Fraction]] = []
    for coefficient, left, right in products:
        transformed = {Monomial.one(len(operator.create)): Fraction(coefficient)}
        for factor in reversed(factors(left)):
            transformed = _multiply(transformed, *factor, left=True, normal=normal)
        for factor in factors(right):
            transformed = _multiply(transformed, *factor, left=False, normal=normal)
        terms += transformed.items()
    return collect(terms)


@dataclass(frozen=True)
class Process:
    """One part of the master equation for a unit coefficient: -i times that of a Hamiltonian term, or kappa."""

    full: Polynomial  # its part of dW/dt
    kept: Polynomial  # what truncation leaves of that
    ito: tuple[Polynomial, ...]  # the drift of each component
    stratonovich: tuple[Polynomial, ...]
    noise: tuple[Polynomial, ...]  # the factor of sqrt(kappa) dQ in each component
    conjugate_noise: tuple[Polynomial, ...]  # and that of sqrt(kappa) conj(dQ)

    @property
    def dropped(self) -> Polynomial:
        return {monomial: coefficient for monomial, coefficient in self.full.items() if monomial not in self.kept}

    def scaled(self, factor: Fraction) -> "Process":
        """Of a process without noise."""
        full, kept, *drift = (
            {m: factor * value for m, value in polynomial.items()} for polynomial in (self.full, self.kept, *self.ito)
        )
        return replace(self, full=full, kept=kept, ito=tuple(drift), stratonovich=tuple(drift))


@lru_cache(maxsize=4096)
def commutator(operator: Operator) -> Process:
    """[O, rho]. The whole drift is kept: it is the gradient of O's Wigner symbol, so the energy is conserved."""
    full = transform(operator, COMMUTATOR)
    kept = {monomial: value for monomial, value in full.items() if monomial.derivatives == 1}
    drift = _drift(kept, len(operator.create))
    silent: tuple[Polynomial, ...] = ({},) * len(drift)
    return Process(full, kept, drift, drift, silent, silent)


@lru_cache(maxsize=4096)
def dissipator(operator: Operator) -> Process:
    """2 O rho O^dagger - O^dagger O rho - rho O^dagger O, to first order in 1 / N.

    That is the drift up to one vacuum density, and the diffusion without any, which is the square of the noise
    conj(dO / dPsi_j) dQ - dO / dconj(Psi_j) conj(dQ).
    """
    full = transform(operator, DISSIPATOR)
    kept = {monomial: value for monomial, value in full.items() if monomial.derivatives + sum(monomial.vacuum) <= 2}
    components = range(len(operator.create))
    symbol = {Monomial.one(len(components))._replace(field=operator.annihilate, conjugate=operator.create): Fraction(1)}
    noise = tuple(_conjugated(_derivative(symbol, "field", j)) for j in components)
    other = tuple({key: -value for key, value in _derivative(symbol, "conjugate", j).items()} for j in components)
    ito = _drift(kept, len(components))
    stratonovich = tuple(collect([*ito[j].items(), *_stratonovich_shift(noise, other, j)]) for j in components)
    return Process(full, kept, ito, stratonovich, noise, other)


def _drift(kept: Polynomial, components: int) -> tuple[Polynomial, ...]:
    one = Monomial.one(components)
    return tuple(
        {Monomial(*one[:2], *m[2:]): -value for m, value in kept.items() if m[:2] == one.raised("by_field", j)[:2]}
        for j in range(components)
    )


def _derivative(polynomial: Polynomial, part: str, j: int) -> Polynomial:
    return collect((m.raised(part, j, -1), getattr(m, part)[j] * value) for m, value in polynomial.items())


def _conjugated(polynomial: Polynomial) -> Polynomial:
    return {m._replace(field=m.conjugate, conjugate=m.field): value for m, value in polynomial.items()}


def _stratonovich_shift(
    noise: tuple[Polynomial, ...], other: tuple[Polynomial, ...], j: int
) -> Iterable[tuple[Monomial, Fraction]]:
    """-(1/2) the change in the noise B_j dQ + C_j conj(dQ) that the same increment causes, where dQ conj(dQ) = d dt."""
    for k in range(len(noise)):
        for source, partner in ((noise, other), (other, noise)):
            for part, moved in (("field", partner[k]), ("conjugate", _conjugated(source[k]))):
                for (first, a), (second, b) in product(_derivative(source[j], part, k).items(), moved.items()):
                    powers = (tuple(map(sum, zip(*pair, strict=True))) for pair in zip(first, second, strict=True))
                    yield Monomial(*powers).raised("vacuum", k), -a * b / 2
