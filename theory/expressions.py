"""Formula trees in x, y, z and t: evaluation and a little algebra."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from ..specs.experiment import AXES, Expression, substituted, variables
from ..specs.formula.operations import OPERATIONS
from .errors import RunError

# Backends know no specs, and take these from here.
__all__ = ["AXES", "OPERATIONS", "Expression", "variables"]


def evaluate(
    expression: Expression,
    coordinates: Sequence[np.ndarray] = (),
    time: Any = 0.0,
    named: Mapping[str, Any] | None = None,
) -> np.ndarray:
    """The value at `coordinates` (one broadcastable array an axis) and `time`, broadcast no further than needed.

    It is complex only if the imaginary unit reaches it. `named` has the values of any further variables.
    """
    known = {**dict(zip(AXES, coordinates, strict=False)), "t": time, "i": 1j, **(named or {})}
    with np.errstate(all="ignore"):  # 1 / cosh(1000) is a fine zero; callers check the final value
        return np.asarray(_value(expression, known) + 0.0)


def _value(expression: Expression, known: Mapping[str, Any]) -> Any:
    if isinstance(expression, tuple):
        return array_function(expression[0])(*(np.asarray(_value(operand, known)) for operand in expression[1:]))
    return known[expression] if isinstance(expression, str) else float(expression)


def array_function(operation: str) -> Callable[..., Any]:
    function = OPERATIONS[operation].on_arrays
    return getattr(np, function) if isinstance(function, str) else function


def finite_values(expression: Expression, coordinates: Sequence[np.ndarray], what: str) -> np.ndarray:
    values = evaluate(expression, coordinates)
    if not np.isfinite(values).all():
        raise RunError(f"{what} is not finite at some point of the grid. Mend its formula, or soften its pole.")
    return values


def folded(expression: Expression) -> Expression:
    """A number, if nothing in it varies."""
    return expression if variables(expression) else float(evaluate(expression))


def operands(expression: Expression, operation: str) -> list[Expression]:
    """The terms of a sum or the factors of a product, however they are bracketed."""
    if isinstance(expression, tuple) and expression[0] == operation:
        return [part for operand in expression[1:] for part in operands(operand, operation)]
    if isinstance(expression, tuple) and (expression[0], operation) == ("div", "mul"):
        return [*operands(expression[1], "mul"), *(("div", 1.0, part) for part in operands(expression[2], "mul"))]
    return [expression]


def at_time(expression: Expression, time: float) -> Expression:
    return substituted(expression, "t", float(time))


def phase_factor(phase: Expression) -> Expression:
    """exp(i phase)."""
    return ("exp", ("mul", "i", phase)) if phase != 0 else 1.0


def total(*terms: Expression) -> Expression:
    """The sum, without its zeros."""
    result: Expression = 0.0
    for term in terms:
        if term != 0:
            result = term if result == 0 else ("add", result, term)
    return result


def product(*factors: Expression) -> Expression:
    """The product, without its ones."""
    result: Expression = 1.0
    for factor in factors:
        if factor == 0:
            return 0.0
        if factor != 1:
            result = factor if result == 1 else ("mul", result, factor)
    return result
