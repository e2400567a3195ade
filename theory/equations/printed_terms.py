"""An experiment's terms as `derive` prints them, in either representation."""

from collections import defaultdict
from dataclasses import dataclass, replace
from fractions import Fraction

from ...specs.experiment import Evolve, Experiment, Operator, atoms_of
from .. import terms as further_terms
from . import wigner
from .notation import SignedTerm, Text
from .positive_p import DoubledProcess, doubled_process
from .term import Term
from .wigner import Monomial, Polynomial, Process


@dataclass(frozen=True)
class Part:
    """One operator of the Hamiltonian, or one jump operator."""

    letter: str  # of its coefficient
    operator: Operator
    is_jump: bool
    divisor: int = 1
    adjoint: bool = False  # the second half of a term, whose coefficient is the conjugate of the first's

    @property
    def process(self) -> Process:
        if self.is_jump:
            return wigner.dissipator(self.operator)
        return wigner.commutator(self.operator).scaled(Fraction(1, self.divisor))

    @property
    def doubled(self) -> DoubledProcess:
        return doubled_process(self.operator, self.is_jump, self.divisor)

    def labelled(self, letter: str, notation: Text) -> str:
        taken, made = atoms_of(self.operator.annihilate), atoms_of(self.operator.create)
        by_atoms = not made if self.is_jump else taken == made
        return notation.symbol(letter, *taken) if by_atoms else notation.reaction(letter, taken, made)

    def coefficient(self, notation: Text) -> SignedTerm:
        if self.is_jump:
            return 1, self.labelled(self.letter, notation)
        first = replace(self, operator=self.operator.adjoint) if self.adjoint else self
        symbol = first.labelled(self.letter, notation)
        return -1, f"{i_over_hbar(notation)} {notation.conjugate(symbol) if self.adjoint else symbol}"

    def name(self, notation: Text) -> str:
        return self.labelled("L" if self.is_jump else "C", notation)


@dataclass(frozen=True)
class PrintedModel:
    """Every term that is present in some segment of the sequence."""

    components: range
    couplings: list[tuple[int, ...]]  # the one-body terms between two components, in both orders
    parts: list[Part]
    further_terms: list[Term]  # of one kind after another

    @classmethod
    def of(cls, experiment: Experiment) -> "PrintedModel":
        systems = [item.system for item in experiment.sequence if isinstance(item, Evolve)] or [experiment.system]
        terms = {term.operator: term for system in systems for term in system.terms}
        couplings, parts = set(), []
        for term in sorted(terms.values(), key=lambda term: (not term.operator.is_diagonal, _order(term.operator))):
            for half in dict.fromkeys([term.operator, term.operator.adjoint]):
                if sum(half.create) == sum(half.annihilate) == 1:
                    couplings.add(atoms_of(half.create) + atoms_of(half.annihilate))
                else:
                    parts.append(Part(term.symbol, half, False, term.divisor, adjoint=half != term.operator))
        for operator in sorted({jump.operator for system in systems for jump in system.jumps}, key=_order):
            parts.append(Part("kappa", operator, is_jump=True))
        further = [
            found for kind in further_terms.kinds() for system in dict.fromkeys(systems) if (found := kind.of(system))
        ]
        return cls(range(len(experiment.names)), sorted(couplings), parts, further)

    @property
    def jumps(self) -> list[Part]:
        return [part for part in self.parts if part.is_jump]


def _order(operator: Operator) -> list[int]:
    return [-power for power in operator.annihilate + operator.create]


def i_over_hbar(notation: Text) -> str:
    return notation.either("(i/hbar)", r"\tfrac{i}{\hbar}")


def single_particle(model: PrintedModel, notation: Text, j: int) -> list[SignedTerm]:
    """The linear part of the drift."""
    terms = [f"{i_over_hbar(notation)} {notation.symbol('K', j)} {notation.symbol('Psi', j)}"]
    terms += [
        f"i {notation.symbol('Omega', j, k)} {notation.symbol('Psi', k)}" for row, k in model.couplings if row == j
    ]
    return [(-1, term) for term in terms]


def factored(sign: int, factor: str, polynomial: Polynomial, notation: Text) -> list[str]:
    """sign x factor x (polynomial), with the sign of the leading term taken outside."""
    terms = notation.terms(polynomial)
    leading = terms[0][0]
    inside = [(leading * term_sign, body) for term_sign, body in terms]
    return notation.lines(inside, f"{'+' if sign * leading > 0 else '-'} {factor} ( ", " )")


def operator_lines(polynomial: Polynomial, notation: Text) -> list[str]:
    """One line for each product of derivatives, lowest order first."""
    groups: dict[Monomial, Polynomial] = defaultdict(dict)
    for monomial, value in polynomial.items():
        derivatives = Monomial.one(len(monomial.field))._replace(
            by_field=monomial.by_field, by_conjugate=monomial.by_conjugate
        )
        groups[derivatives][monomial] = value
    lines = []
    for derivatives in sorted(groups, key=lambda m: (-m.derivatives, sum(m.by_field), m), reverse=True):
        lines += factored(1, notation.derivatives(derivatives), groups[derivatives], notation)
    return lines
