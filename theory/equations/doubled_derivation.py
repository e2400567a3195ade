"""The stochastic equations of positive-P, written out for `derive`."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Sequence
from fractions import Fraction

from .notation import SignedTerm, Text
from .positive_p import is_crossed, moved_by, of_variables, sides
from .printed_terms import PrintedModel, factored, single_particle
from .wigner import Monomial, Polynomial

_ABOUT_SUMS = (
    " An interaction that outweighs the rest of its $B$ leaves the sum, so as to keep that gauge. Its noise and "
    "its Stratonovich drift are then those that it has alone, and the Ito equations have the same averages."
)


def doubled_equations(model: PrintedModel, notation: Text) -> Iterator[str]:
    either, summed = notation.either, _summed_pairs(model)
    # Under the term whose noise they make. That of a sum has no fields, since they are under the root.
    strengths: dict[Monomial, list[SignedTerm]] = defaultdict(list)
    for part in model.parts:
        sign, coefficient = part.coefficient(notation)
        for term, value in part.doubled.diffusion.items():
            one = Monomial.one(len(term.field))
            inside, outside = one._replace(vacuum=term.vacuum), term._replace(vacuum=one.vacuum)
            if moved_by(term) in summed:
                inside = of_variables(term.field + term.conjugate, term.vacuum)
                outside = one._replace(by_field=term.by_field, by_conjugate=term.by_conjugate)
            strengths[outside].append(notation.term(inside, sign * value, coefficient))
    yield notation.heading("Ito equations")
    if strengths:
        noise = either("<dQ(x) dQ*(y)> = Dirac(x - y) dt", r"\langle dQ(x) \, dQ^*(y) \rangle = \delta(x - y) \, dt")
        yield notation.prose(
            "Terms of second order that can cancel are added up. Each strength $B$ then has one complex "
            f"noise with ${noise}$."
        )
        yield notation.equations(
            [(_numbered("B", n, notation), notation.lines(terms)) for n, terms in enumerate(strengths.values())]
        )
    variables = range(2 * len(model.components))
    for variable in variables:
        drifts = [part.doubled.ito[variable] for part in model.parts]
        yield _equation(model, notation, variable, drifts, _noises(strengths, notation, variable, ""))
    yield notation.heading("Stratonovich equations")
    yield notation.prose(
        "The backends integrate these, with the noises mixed by a diffusion gauge that keeps their correlations."
        + (_ABOUT_SUMS if summed else "")
    )
    for variable in variables:
        drifts = [part.doubled.stratonovich(variable, summed) for part in model.parts]
        yield _equation(
            model, notation, variable, drifts, _noises(strengths, notation, variable, either("o ", r"\circ "))
        )


def _summed_pairs(model: PrintedModel) -> set[tuple[int, ...]]:
    """The pairs of variables whose diffusion holds more than one product of fields."""
    terms = (term for part in model.parts for term in part.doubled.diffusion if not is_crossed(term))
    counts = Counter(pair for pair, _ in {(moved_by(term), term.field + term.conjugate) for term in terms})
    return {pair for pair, count in counts.items() if count > 1}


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
