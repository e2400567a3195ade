"""The Wigner transform of the master equation in exact fractions, its truncation, and the equations that follow.

With D_j the functional derivative by Psi_j and d_j the vacuum density, the operator correspondences are

    Psi rho -> (Psi + conj(D) / 2) W        rho Psi -> (Psi - conj(D) / 2) W
    Psi^dagger rho -> (conj(Psi) - D / 2) W     rho Psi^dagger -> (conj(Psi) + D / 2) W

and derivatives move to the left by Psi D = D Psi - d.
"""

from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass
from fractions import Fraction
from functools import lru_cache
from typing import NamedTuple

Powers = tuple[int, ...]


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


def _multiply(operator: Polynomial, component: int, dagger: bool, left: bool) -> Polynomial:
    """The transform of a field operator times what `operator` is the transform of."""
    variable, own, other = (
        ("conjugate", "by_conjugate", "by_field") if dagger else ("field", "by_field", "by_conjugate")
    )
    half = Fraction(1 if left != dagger else -1, 2)
    terms = []
    for monomial, coefficient in operator.items():
        terms.append((monomial.raised(variable, component), coefficient))
        terms.append((monomial.raised(other, component), coefficient * half))
        if passed := getattr(monomial, own)[component]:
            terms.append((monomial.raised(own, component, -1).raised("vacuum", component), -passed * coefficient))
    return collect(terms)


def _transform(powers: Powers, products: Iterable[tuple[Fraction, str, str]]) -> Polynomial:
    """The transform of a sum of (coefficient, left, right) around rho, where "O" is the product and "+" its adjoint."""
    terms: list[tuple[Monomial, Fraction]] = []
    for coefficient, left, right in products:
        operator = {Monomial.one(len(powers)): coefficient}
        for symbol, on_left in [(symbol, True) for symbol in reversed(left)] + [(symbol, False) for symbol in right]:
            for component, power in enumerate(powers):
                for _ in range(power):
                    operator = _multiply(operator, component, symbol == "+", on_left)
        terms += operator.items()
    return collect(terms)


@dataclass(frozen=True)
class Process:
    """One term of the master equation for a unit coefficient: -i U_jk for an interaction, kappa for a loss channel."""

    full: Polynomial  # its part of dW/dt
    kept: Polynomial  # what truncation leaves of that
    ito: tuple[Polynomial, ...]  # the drift of each component
    stratonovich: tuple[Polynomial, ...]
    noise: tuple[Polynomial, ...]  # the factor of sqrt(kappa) dQ in each component

    @property
    def dropped(self) -> Polynomial:
        return {monomial: coefficient for monomial, coefficient in self.full.items() if monomial not in self.kept}


@lru_cache(maxsize=256)
def interaction(j: int, k: int, components: int) -> Process:
    """[O^dagger O, rho] for O = Psi_j Psi_k, halved when j = k; each unordered pair is counted once."""
    powers = tuple((index == j) + (index == k) for index in range(components))
    weight = Fraction(1, 1 + (j == k))
    return _truncate(_transform(powers, [(weight, "+O", ""), (-weight, "", "+O")]), components)


@lru_cache(maxsize=256)
def loss(powers: Powers) -> Process:
    """2 O rho O^dagger - O^dagger O rho - rho O^dagger O, for O the product of Psi_j^powers_j."""
    products = [(Fraction(2), "O", "+"), (Fraction(-1), "+O", ""), (Fraction(-1), "", "+O")]
    return _truncate(_transform(powers, products), len(powers))


def _truncate(full: Polynomial, components: int) -> Process:
    """Keeps the first order in 1 / N: drift up to one vacuum density, and diffusion without any."""
    kept = {monomial: value for monomial, value in full.items() if monomial.derivatives + sum(monomial.vacuum) <= 2}
    one = Monomial.one(components)

    def behind(derivative: Monomial) -> Polynomial:
        return {Monomial(*one[:2], *m[2:]): value for m, value in kept.items() if m[:2] == derivative[:2]}

    by_field = [one.raised("by_field", j) for j in range(components)]
    ito = tuple({monomial: -value for monomial, value in behind(derivative).items()} for derivative in by_field)
    noise = tuple(_root(behind(derivative.raised("by_conjugate", j))) for j, derivative in enumerate(by_field))
    stratonovich = tuple(collect([*ito[j].items(), *_stratonovich_shift(noise, j)]) for j in range(components))
    return Process(full, kept, ito, stratonovich, noise)


def _root(diffusion: Polynomial) -> Polynomial:
    """B_j from abs(B_j)^2. One channel's diffusion matrix has rank one, and its factor holds conj(Psi) alone."""
    return {
        monomial._replace(field=(0,) * len(monomial.field)): Fraction(round(float(value) ** 0.5))
        for monomial, value in diffusion.items()
    }


def _stratonovich_shift(noise: tuple[Polynomial, ...], j: int) -> Iterable[tuple[Monomial, Fraction]]:
    """-(1/2) sum over k of d_k conj(B_k) x the derivative of B_j by conj(Psi_k)."""
    for monomial, value in noise[j].items():
        for k, power in enumerate(monomial.conjugate):
            for other, other_value in noise[k].items() if power else ():
                shifted = monomial.raised("conjugate", k, -1).raised("vacuum", k)._replace(field=other.conjugate)
                yield shifted, -power * value * other_value / 2
