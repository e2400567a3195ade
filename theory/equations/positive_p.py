"""The positive-P transform of the master equation in exact fractions (Drummond and Gardiner, 1980).

Its variables are each component's Psi and then each Psi+, which stands for the adjoint and is independent of Psi. In a
`Monomial`, the conjugates are the Psi+. A term c m D_u D_v is the noise

    du = a m_1 dw,    dv = b m_2 conj(dw),    with a b = c and m_1 m_2 = m

for a complex Wiener process w of its own. Where several m go with the same two derivatives they may cancel, as those
of a pump and of two-body loss do. Their sum B then has one noise, du = sqrt(B) dw and dv = sqrt(B) conj(dw).
"""

from collections.abc import Container, Iterator
from dataclasses import dataclass
from fractions import Fraction
from functools import lru_cache
from typing import NamedTuple

from ...specs.experiment import Operator, Powers, atoms_of, powers_of
from .wigner import COMMUTATOR, DISSIPATOR, Monomial, Polynomial, collect, transform


class Side(NamedTuple):
    """One of the two variables that a term of second order moves, and its share of that term's fields."""

    variable: int
    powers: Powers  # of every variable


@dataclass(frozen=True)
class DoubledProcess:
    """One part of the master equation, for a unit coefficient."""

    full: Polynomial
    ito: tuple[Polynomial, ...]  # the drift of each variable

    @property
    def diffusion(self) -> Polynomial:
        return {monomial: value for monomial, value in self.full.items() if monomial.derivatives == 2}

    def stratonovich(self, variable: int, summed: Container[tuple[int, ...]] = ()) -> Polynomial:
        """Its drift, where the pairs of variables in `summed` have one noise for all their terms."""
        drift = list(self.ito[variable].items())
        for term, value in self.diffusion.items():
            shifts = stratonovich_shifts(term, moved_by(term) in summed)
            drift += [(shift, value * factor) for u, shift, factor in shifts if u == variable]
        return collect(drift)

    @property
    def dropped(self) -> Polynomial:
        """No noise can stand for a third derivative."""
        return {monomial: value for monomial, value in self.full.items() if monomial.derivatives > 2}


@lru_cache(maxsize=4096)
def doubled_process(operator: Operator, is_jump: bool, divisor: int = 1) -> DoubledProcess:
    """Of the operator's dissipator, or of its commutator with rho."""
    exact = transform(operator, DISSIPATOR if is_jump else COMMUTATOR, normal=True)
    full = {monomial: value / divisor for monomial, value in exact.items()}
    count = len(operator.create)
    ito = tuple(
        {
            of_variables(m.field + m.conjugate, m.vacuum): -value
            for m, value in full.items()
            if atoms_of(m.by_field + m.by_conjugate) == (variable,)
        }
        for variable in range(2 * count)
    )
    return DoubledProcess(full, ito)


def of_variables(powers: Powers, vacuum: Powers | None = None) -> Monomial:
    count = len(powers) // 2
    one = Monomial.one(count)
    return one._replace(field=powers[:count], conjugate=powers[count:], vacuum=vacuum or one.vacuum)


def moved_by(term: Monomial) -> tuple[int, ...]:
    """The two variables of a term of second order."""
    return atoms_of(term.by_field + term.by_conjugate)


def is_crossed(term: Monomial) -> bool:
    """Whether it moves a Psi and a Psi+. Such terms come from jumps that add an atom, and never cancel."""
    return any(term.by_field) and any(term.by_conjugate)


def sides(term: Monomial) -> tuple[Side, Side]:
    """Each variable takes itself if it can, so that noise is relative. The rest go to their like, or else evenly."""
    count, moved = len(term.field), moved_by(term)
    left, shares = list(atoms_of(term.field + term.conjugate)), (list[int](), list[int]())
    for variable, share in zip(moved, shares, strict=True):
        if variable in left:
            left.remove(variable)
            share.append(variable)
    for variable in left:
        shares[variable >= count if is_crossed(term) else len(shares[1]) < len(shares[0])].append(variable)
    first, second = (Side(u, powers_of(tuple(share), 2 * count)) for u, share in zip(moved, shares, strict=True))
    return first, second


def stratonovich_shifts(term: Monomial, is_summed: bool) -> Iterator[tuple[int, Monomial, Fraction]]:
    """What a unit term adds to the drifts of its two variables.

    That is -(1/2) the change in one's noise that the other's increment causes, where dw conj(dw) = d dt. In the root of
    a sum, each of the two has half of every power.
    """
    first, second = sides(term)
    powers = term.field + term.conjugate
    for side, other in ((first, second.variable), (second, first.variable)):
        if share := Fraction(powers[other], 2) if is_summed else Fraction(side.powers[other]):
            lowered = of_variables(tuple(power - (u == other) for u, power in enumerate(powers)), term.vacuum)
            yield side.variable, lowered.raised("vacuum", other % len(term.field)), -share / 2
