"""The equations of an experiment, written out from the same Wigner transform that the backends integrate."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from fractions import Fraction

from ...specs.experiment import Evolve, Experiment, Operator, atoms_of
from . import wigner
from .further_terms import further_terms
from .notation import Latex, SignedTerm, Text
from .wigner import Monomial, Polynomial, Process


@dataclass(frozen=True)
class _Part:
    """One operator of the Hamiltonian, or one jump operator."""

    letter: str  # of its coefficient
    operator: Operator
    process: Process
    is_jump: bool
    adjoint: bool = False  # the second half of a term, whose coefficient is the conjugate of the first's

    def labelled(self, letter: str, notation: Text) -> str:
        taken, made = atoms_of(self.operator.annihilate), atoms_of(self.operator.create)
        by_atoms = not made if self.is_jump else taken == made
        return notation.symbol(letter, *taken) if by_atoms else notation.reaction(letter, taken, made)

    def coefficient(self, notation: Text) -> SignedTerm:
        if self.is_jump:
            return 1, self.labelled(self.letter, notation)
        first = replace(self, operator=self.operator.adjoint) if self.adjoint else self
        symbol = first.labelled(self.letter, notation)
        return -1, f"{_i_over_hbar(notation)} {notation.conjugate(symbol) if self.adjoint else symbol}"

    def name(self, notation: Text) -> str:
        return self.labelled("L" if self.is_jump else "C", notation)


@dataclass(frozen=True)
class _Model:
    """Every term that is present in some segment of the sequence."""

    components: range
    couplings: list[tuple[int, ...]]  # the one-body terms between two components, in both orders
    parts: list[_Part]
    has_long_range: bool

    @classmethod
    def of(cls, experiment: Experiment) -> "_Model":
        systems = [item.system for item in experiment.sequence if isinstance(item, Evolve)] or [experiment.system]
        terms = {term.operator: term for system in systems for term in system.terms}
        couplings, parts = set(), []
        for term in sorted(terms.values(), key=lambda term: (not term.operator.is_diagonal, _order(term.operator))):
            for own in dict.fromkeys([term.operator, term.operator.adjoint]):
                if sum(own.create) == sum(own.annihilate) == 1:
                    couplings.add(atoms_of(own.create) + atoms_of(own.annihilate))
                else:
                    process = wigner.commutator(own).scaled(Fraction(1, term.divisor))
                    parts.append(_Part(term.symbol, own, process, is_jump=False, adjoint=own != term.operator))
        for operator in sorted({jump.operator for system in systems for jump in system.jumps}, key=_order):
            parts.append(_Part("kappa", operator, wigner.dissipator(operator), is_jump=True))
        return cls(range(len(experiment.names)), sorted(couplings), parts, any(own.long_range for own in systems))

    @property
    def jumps(self) -> list[_Part]:
        return [part for part in self.parts if part.is_jump]


def _order(operator: Operator) -> list[int]:
    return [-power for power in operator.annihilate + operator.create]


def derive(experiment: Experiment, latex: bool) -> str:
    """The Fokker-Planck equation, what truncation drops from it, and the Ito and Stratonovich equations."""
    notation = (Latex if latex else Text)(experiment.names)
    model = _Model.of(experiment)
    sections = (_symbols, _fokker_planck, _truncation, _stochastic)
    blocks = [block for section in sections for block in section(model, notation)]
    blocks += further_terms(experiment, notation)
    if experiment.sampling.state == "mean_field":
        remark = "This spec asks for the mean field: it runs these equations without noise or vacuum densities."
        blocks.append(notation.prose(remark))
    return notation.document(blocks)


def _i_over_hbar(notation: Text) -> str:
    return notation.either("(i/hbar)", r"\tfrac{i}{\hbar}")


def _symbols(model: _Model, notation: Text) -> Iterator[str]:
    either = notation.either
    psi, delta = either("Psi_j", r"\Psi_j"), either("delta_j", r"\tilde\delta_j")
    kinetic = either(
        "-hbar^2 laplacian / (2 m_j) + hbar omega_j + V_j", r"-\hbar^2 \nabla^2 / 2 m_j + \hbar \omega_j + V_j"
    )
    coupling = either("Omega_jk", r"\Omega_{jk}")
    yield notation.heading("Symbols")
    yield notation.prose(
        f"${psi}$ is the field of component $j$, and a star marks a complex conjugate. $P_j$ projects on its modes, "
        f"and ${delta}$ is its vacuum density: the sum of their squared moduli. $D_j$ is the functional derivative by "
        f"${psi}$; it acts on all that stands to its right, the Wigner function $W$ included. $K_j = {kinetic}$, "
        f"and ${coupling}$ is the coupling between two components. "
        "A coefficient may depend on position and time, and includes its phase. The terms of all segments are shown."
    )


def _single_particle(model: _Model, notation: Text, j: int) -> list[SignedTerm]:
    """The linear part of the drift."""
    terms = [f"{_i_over_hbar(notation)} {notation.symbol('K', j)} {notation.symbol('Psi', j)}"]
    terms += [
        f"i {notation.symbol('Omega', j, k)} {notation.symbol('Psi', k)}" for own, k in model.couplings if own == j
    ]
    return [(-1, term) for term in terms]


def _fokker_planck(model: _Model, notation: Text) -> Iterator[str]:
    terms = [(1, "F")]
    for part in model.parts:
        sign, coefficient = part.coefficient(notation)
        terms.append((sign, f"{coefficient} {part.name(notation)}"))
    before, after = notation.either("integral dx [ ", r"\int dx \, \bigl[ "), notation.either(" ] W", r" \bigr] W")
    rows = [(notation.either("dW/dt", r"\frac{\partial W}{\partial t}"), notation.lines(terms, before, after))]

    linear = []
    for j in model.components:
        flow = [(-sign, body) for sign, body in _single_particle(model, notation, j)]
        linear += notation.lines(flow, f"{'+ ' if j else ''}{notation.symbol('D', j)} ( ", " )")
    rows.append(("F", [*linear, notation.either("+ complex conjugate", r"+ \text{complex conjugate}")]))
    rows += [(part.name(notation), _operator(part.process.full, notation)) for part in model.parts]

    yield notation.heading("The full Fokker-Planck equation")
    yield notation.prose(
        "This is exact. $F$ comes from the single-particle Hamiltonian, each $C$ from the commutator with another of "
        "its operators, and each $L$ from a jump operator."
    )
    yield from (notation.equations([row]) for row in rows)


def _truncation(model: _Model, notation: Text) -> Iterator[str]:
    truncated = [part for part in model.parts if part.process.dropped]
    yield notation.heading("What truncation drops")
    if not truncated and not model.has_long_range:
        yield notation.prose("Nothing: the equations are linear, and the method is exact.")
        return
    yield notation.prose(
        "Each derivative and each vacuum density costs one power of $1/N$. Terms with more than two of them are "
        "dropped, but for the Hamiltonian's drift, which is kept whole. That needs many more atoms than modes."
    )
    for part in truncated:
        left = notation.either(f"dropped from {part.name(notation)}", rf"{part.name(notation)}^{{\text{{dropped}}}}")
        yield notation.equations([(left, _operator(part.process.dropped, notation))])


def _stochastic(model: _Model, notation: Text) -> Iterator[str]:
    either = notation.either
    yield notation.heading("Ito equations")
    if model.jumps:
        noise = either("<dQ(x) dQ*(y)> = Dirac(x - y) dt", r"\langle dQ(x) \, dQ^*(y) \rangle = \delta(x - y) \, dt")
        yield notation.prose(f"Each jump operator has one complex noise, shared by its components, with ${noise}$.")
    for j in model.components:
        yield _equation(model, notation, j, [part.process.ito[j] for part in model.parts], "")
    yield notation.heading("Stratonovich equations")
    if not model.jumps:
        yield notation.prose("Without jumps there is no noise, so these are the same. The backends integrate them.")
        return
    yield notation.prose("The backends integrate these.")
    for j in model.components:
        drifts = [part.process.stratonovich[j] for part in model.parts]
        yield _equation(model, notation, j, drifts, either("o ", r"\circ "))


def _equation(model: _Model, notation: Text, j: int, drifts: Sequence[Polynomial], product: str) -> str:
    """d Psi_j = P_j [ A_j dt + noise ], and A_j with one process a line."""
    symbol = notation.symbol
    noises = [(1, f"{symbol('A', j)} dt")]
    for part in model.jumps:
        root, increment = notation.root(part.labelled("kappa", notation)), part.labelled("dQ", notation)
        factors = {increment: part.process.noise[j], notation.conjugate(increment): part.process.conjugate_noise[j]}
        for driver, factor in factors.items():
            noises += [(sign, f"{body} {product}{driver}") for sign, body in notation.terms(factor, root)]
    before, after = symbol("P", j) + notation.either(" [ ", r" \bigl[ "), notation.either(" ]", r" \bigr]")

    drift = notation.lines(_single_particle(model, notation, j))
    for part, polynomial in zip(model.parts, drifts, strict=True):
        if polynomial:
            drift += _factored(*part.coefficient(notation), polynomial, notation)
    return notation.equations(
        [(f"d{symbol('Psi', j)}", notation.lines(noises, before, after)), (symbol("A", j), drift)]
    )


def _factored(sign: int, factor: str, polynomial: Polynomial, notation: Text) -> list[str]:
    """sign x factor x (polynomial), with the sign of the leading term taken outside."""
    terms = notation.terms(polynomial)
    leading = terms[0][0]
    inside = [(leading * own, body) for own, body in terms]
    return notation.lines(inside, f"{'+' if sign * leading > 0 else '-'} {factor} ( ", " )")


def _operator(polynomial: Polynomial, notation: Text) -> list[str]:
    """One line for each product of derivatives, lowest order first."""
    groups: dict[Monomial, Polynomial] = defaultdict(dict)
    for monomial, value in polynomial.items():
        derivatives = Monomial.one(len(monomial.field))._replace(
            by_field=monomial.by_field, by_conjugate=monomial.by_conjugate
        )
        groups[derivatives][monomial] = value
    lines = []
    for derivatives in sorted(groups, key=lambda m: (-m.derivatives, sum(m.by_field), m), reverse=True):
        lines += _factored(1, notation.derivatives(derivatives), groups[derivatives], notation)
    return lines
