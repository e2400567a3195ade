"""The stochastic equations of positive-P, written out for `derive`."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from fractions import Fraction

from .notation import SignedTerm, Text
from .positive_p import of_variables, sides
from .printed_terms import PrintedModel, factored, single_particle
from .wigner import Monomial, Polynomial


def doubled_equations(model: PrintedModel, notation: Text) -> Iterator[str]:
    either = notation.either
    strengths: dict[Monomial, list[SignedTerm]] = defaultdict(list)
    for part in model.parts:
        sign, coefficient = part.coefficient(notation)
        for term, value in part.doubled.diffusion.items():
            none = Monomial.one(len(term.field))
            strength = notation.term(none._replace(vacuum=term.vacuum), sign * value, coefficient)
            strengths[term._replace(vacuum=none.vacuum)].append(strength)
    yield notation.heading("Ito equations")
    if strengths:
        noise = either("<dQ(x) dQ*(y)> = Dirac(x - y) dt", r"\langle dQ(x) \, dQ^*(y) \rangle = \delta(x - y) \, dt")
        yield notation.prose(f"Each term of second order has a strength $B$, and a complex noise with ${noise}$.")
        yield notation.equations(
            [(_numbered("B", n, notation), notation.lines(own)) for n, own in enumerate(strengths.values())]
        )
    variables = range(2 * len(model.components))
    for variable in variables:
        drifts = [part.doubled.ito[variable] for part in model.parts]
        yield _equation(model, notation, variable, drifts, _noises(strengths, notation, variable, ""))
    yield notation.heading("Stratonovich equations")
    yield notation.prose(
        "The backends integrate these, with the noises mixed by a diffusion gauge that keeps their correlations."
    )
    for variable in variables:
        drifts = [part.doubled.stratonovich[variable] for part in model.parts]
        yield _equation(
            model, notation, variable, drifts, _noises(strengths, notation, variable, either("o ", r"\circ "))
        )


def _numbered(letter: str, index: int, notation: Text) -> str:
    return notation.either(f"{letter}_{index + 1}", f"{letter}_{{{index + 1}}}")


def _noises(terms: Iterable[Monomial], notation: Text, variable: int, product: str) -> Iterator[SignedTerm]:
    for index, term in enumerate(terms):
        root, increment = notation.root(_numbered("B", index, notation)), _numbered("dQ", index, notation)
        for side, driver in zip(sides(term), (increment, notation.conjugate(increment)), strict=True):
            if side.variable == variable:
                yield 1, f"{notation.term(of_variables(side.powers), Fraction(1), root)[1]} {product}{driver}"


def _equation(
    model: PrintedModel, notation: Text, variable: int, drifts: Sequence[Polynomial], noises: Iterable[SignedTerm]
) -> str:
    is_adjoint, j = divmod(variable, len(model.components))
    field, drift, projector = (notation.symbol(letter, j) for letter in ("Psi", "A", "P"))
    linear = notation.lines(single_particle(model, notation, j))
    if is_adjoint:
        field, drift, projector = notation.adjoint(field), notation.adjoint(drift), notation.conjugate(projector)
        linear = notation.lines(
            single_particle(model, notation, j), notation.either("adjoint of ( ", r"\text{adjoint of } ( "), " )"
        )
    for part, polynomial in zip(model.parts, drifts, strict=True):
        linear += factored(*part.coefficient(notation), polynomial, notation) if polynomial else []
    before, after = projector + notation.either(" [ ", r" \bigl[ "), notation.either(" ]", r" \bigr]")
    return notation.equations(
        [(f"d{field}", notation.lines([(1, f"{drift} dt"), *noises], before, after)), (drift, linear)]
    )
