"""The equations of an experiment, written out from the same transform that the backends integrate."""

from collections.abc import Iterator, Sequence

from ...specs.experiment import Experiment
from ..terms import choices_of
from .doubled_derivation import doubled_equations
from .notation import Latex, Text
from .positive_p import DoubledProcess
from .printed_terms import Part, PrintedModel, factored, operator_lines, single_particle
from .representation import representation_of
from .wigner import Polynomial, Process


def derive(experiment: Experiment, latex: bool) -> str:
    """The Fokker-Planck equation, what truncation drops from it, and the Ito and Stratonovich equations."""
    notation = (Latex if latex else Text)(experiment.names, representation_of(experiment.sampling).is_doubled)
    model = PrintedModel.of(experiment)
    sections = (_symbols, _fokker_planck, _truncation, doubled_equations if notation.is_doubled else _stochastic)
    blocks = [block for section in sections for block in section(model, notation)]
    if further := dict.fromkeys(block for term in model.further_terms for block in term.printed(notation)):
        blocks += [notation.heading("Further terms"), *further, *map(notation.prose, choices_of(experiment))]
    if experiment.sampling.state == "mean_field":
        remark = "This spec asks for the mean field: it runs these equations without noise or vacuum densities."
        blocks.append(notation.prose(remark))
    return notation.document(blocks)


def _symbols(model: PrintedModel, notation: Text) -> Iterator[str]:
    either = notation.either
    psi, delta = either("Psi_j", r"\Psi_j"), either("delta_j", r"\tilde\delta_j")
    kinetic = either(
        "-hbar^2 laplacian / (2 m_j) + hbar omega_j + V_j", r"-\hbar^2 \nabla^2 / 2 m_j + \hbar \omega_j + V_j"
    )
    coupling = either("Omega_jk", r"\Omega_{jk}")
    function = "the positive-P function $W$" if notation.is_doubled else "the Wigner function $W$"
    yield notation.heading("Symbols")
    yield notation.prose(
        f"${psi}$ is the field of component $j$, and a star marks a complex conjugate. $P_j$ projects on its modes, "
        f"and ${delta}$ is its vacuum density: the sum of their squared moduli. $D_j$ is the functional derivative by "
        f"${psi}$; it acts on all that stands to its right, {function} included. $K_j = {kinetic}$, "
        f"and ${coupling}$ is the coupling between two components. "
        "A coefficient may depend on position and time, and includes its phase. The terms of all segments are shown."
    )
    if notation.is_doubled:
        yield notation.prose(
            f"${notation.adjoint(psi)}$ stands for the adjoint field, and is independent of ${psi}$. The adjoint of an "
            "expression exchanges the two, and conjugates its coefficients."
        )


def _fokker_planck(model: PrintedModel, notation: Text) -> Iterator[str]:
    terms = [(1, "F")]
    for part in model.parts:
        sign, coefficient = part.coefficient(notation)
        terms.append((sign, f"{coefficient} {part.name(notation)}"))
    before, after = notation.either("integral dx [ ", r"\int dx \, \bigl[ "), notation.either(" ] W", r" \bigr] W")
    rows = [(notation.either("dW/dt", r"\frac{\partial W}{\partial t}"), notation.lines(terms, before, after))]

    linear = []
    for j in model.components:
        flow = [(-sign, body) for sign, body in single_particle(model, notation, j)]
        linear += notation.lines(flow, f"{'+ ' if j else ''}{notation.symbol('D', j)} ( ", " )")
    rest = "adjoint" if notation.is_doubled else "complex conjugate"
    rows.append(("F", [*linear, notation.either(f"+ {rest}", rf"+ \text{{{rest}}}")]))
    rows += [(part.name(notation), operator_lines(_process(part, notation).full, notation)) for part in model.parts]

    yield notation.heading("The full Fokker-Planck equation")
    yield notation.prose(
        "This is exact. $F$ comes from the single-particle Hamiltonian, each $C$ from the commutator with another of "
        "its operators, and each $L$ from a jump operator."
    )
    yield from (notation.equations([row]) for row in rows)


def _process(part: Part, notation: Text) -> Process | DoubledProcess:
    return part.doubled if notation.is_doubled else part.process


def _truncation(model: PrintedModel, notation: Text) -> Iterator[str]:
    truncated = [part for part in model.parts if _process(part, notation).dropped]
    yield notation.heading("What truncation drops")
    if notation.is_doubled:
        yield notation.prose(
            "No noise can stand for a third derivative." if truncated else "Nothing: no derivative is above the second."
        )
    elif truncated or any(term.is_interaction for term in model.further_terms):
        yield notation.prose(
            "Each derivative and each vacuum density costs one power of $1/N$. Terms with more than two of them are "
            "dropped, but for the Hamiltonian's drift, which is kept whole. That needs many more atoms than modes."
        )
    else:
        yield notation.prose("Nothing: the equations are linear, and the method is exact.")
    for part in truncated:
        left = notation.either(f"dropped from {part.name(notation)}", rf"{part.name(notation)}^{{\text{{dropped}}}}")
        yield notation.equations([(left, operator_lines(_process(part, notation).dropped, notation))])


def _stochastic(model: PrintedModel, notation: Text) -> Iterator[str]:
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


def _equation(model: PrintedModel, notation: Text, j: int, drifts: Sequence[Polynomial], product: str) -> str:
    """d Psi_j = P_j [ A_j dt + noise ], and A_j with one process a line."""
    symbol = notation.symbol
    noises = [(1, f"{symbol('A', j)} dt")]
    for part in model.jumps:
        root, increment = notation.root(part.labelled("kappa", notation)), part.labelled("dQ", notation)
        factors = {increment: part.process.noise[j], notation.conjugate(increment): part.process.conjugate_noise[j]}
        for driver, factor in factors.items():
            noises += [(sign, f"{body} {product}{driver}") for sign, body in notation.terms(factor, root)]
    before, after = symbol("P", j) + notation.either(" [ ", r" \bigl[ "), notation.either(" ]", r" \bigr]")

    drift = notation.lines(single_particle(model, notation, j))
    for part, polynomial in zip(model.parts, drifts, strict=True):
        if polynomial:
            drift += factored(*part.coefficient(notation), polynomial, notation)
    return notation.equations(
        [(f"d{symbol('Psi', j)}", notation.lines(noises, before, after)), (symbol("A", j), drift)]
    )
