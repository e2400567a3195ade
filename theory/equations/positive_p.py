"""The positive-P transform of the master equation in exact fractions (Drummond and Gardiner, 1980).

Its variables are each component's Psi and then each Psi+, which stands for the adjoint and is independent of Psi. In a
`Monomial`, the conjugates are the Psi+. A term c m D_u D_v is the noise

    du = a m_1 dw,    dv = b m_2 conj(dw),    with a b = c and m_1 m_2 = m

for a complex Wiener process w of its own, so no root of a field is ever taken.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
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
    stratonovich: tuple[Polynomial, ...]

    @property
    def diffusion(self) -> Polynomial:
        return {monomial: value for monomial, value in self.full.items() if monomial.derivatives == 2}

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
    process = DoubledProcess(full, ito, ito)
    drifts = (collect([*own.items(), *_stratonovich_shift(process.diffusion, u)]) for u, own in enumerate(ito))
    return replace(process, stratonovich=tuple(drifts))


def of_variables(powers: Powers, vacuum: Powers | None = None) -> Monomial:
    count = len(powers) // 2
    one = Monomial.one(count)
    return one._replace(field=powers[:count], conjugate=powers[count:], vacuum=vacuum or one.vacuum)


def sides(term: Monomial) -> tuple[Side, Side]:
    """Each variable takes itself if it can, so that noise is relative. The rest go to their like, or else evenly."""
    count, moved = len(term.field), atoms_of(term.by_field + term.by_conjugate)
    left, shares = list(atoms_of(term.field + term.conjugate)), (list[int](), list[int]())
    for variable, share in zip(moved, shares, strict=True):
        if variable in left:
            left.remove(variable)
            share.append(variable)
    is_crossed = moved[0] < count <= moved[1]
    for variable in left:
        shares[variable >= count if is_crossed else len(shares[1]) < len(shares[0])].append(variable)
    first, second = (Side(u, powers_of(tuple(share), 2 * count)) for u, share in zip(moved, shares, strict=True))
    return first, second


def _stratonovich_shift(diffusion: Polynomial, variable: int) -> Iterator[tuple[Monomial, Fraction]]:
    """-(1/2) the change in the variable's noise that the other side's increment causes, where dw conj(dw) = d dt."""
    for term, value in diffusion.items():
        first, second = sides(term)
        for own, other in ((first, second), (second, first)):
            if own.variable == variable and (power := own.powers[other.variable]):
                powers = tuple(p - (u == other.variable) for u, p in enumerate(term.field + term.conjugate))
                shift = of_variables(powers, term.vacuum).raised("vacuum", other.variable % len(term.field))
                yield shift, -value * power / 2
