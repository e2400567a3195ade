"""The combinations of atom numbers that a set of operators conserves."""

from collections.abc import Iterable, Sequence
from fractions import Fraction

from .experiment import Operator


def conserved_numbers(operators: Iterable[Operator], components: int) -> list[tuple[float, ...]]:
    """A basis of the weights w for which the sum of w_j N_j commutes with every operator.

    Components that only linear couplings join get one row of ones.
    """
    rows = [[Fraction(j == k) for k in range(components)] for j in range(components)]
    for operator in operators:
        changes = [_dot(row, operator.change) for row in rows]
        if any(changes):
            last = max(index for index, change in enumerate(changes) if change)
            spent, rate = rows.pop(last), changes.pop(last)
            rows = [
                [weight - other * change / rate for weight, other in zip(row, spent, strict=True)]
                for row, change in zip(rows, changes, strict=True)
            ]
    return [tuple(map(float, row)) for row in rows]


def atom_weights(operators: Iterable[Operator], components: int) -> tuple[float, ...] | None:
    """How many atoms a particle of each component counts as in a conserved total: 2 for a molecule.

    None if the operators conserve no such total.
    """
    changes = [operator.change for operator in operators]
    if not any(map(sum, changes)):
        return (1.0,) * components
    from scipy.optimize import linprog  # slow to import

    found = linprog([1] * components, A_eq=changes, b_eq=[0] * len(changes), bounds=(1, None))
    return tuple(round(float(weight), 12) for weight in found.x) if found.success else None


def _dot(row: Sequence[Fraction], change: Sequence[int]) -> Fraction:
    return sum((weight * step for weight, step in zip(row, change, strict=True)), Fraction())
