"""Formula trees in x, y, z and t: evaluation and a little algebra."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from ..specs.experiment import Expression

AXES = "xyz"


def _erf(value: Any) -> Any:
    from scipy.special import erf  # slow to import, and rarely needed

    return erf(value)


OPERATIONS: dict[str, Callable[..., Any]] = {
    "add": np.add, "sub": np.subtract, "mul": np.multiply, "div": np.divide, "pow": np.power, "neg": np.negative,
    "sin": np.sin, "cos": np.cos, "tan": np.tan, "asin": np.arcsin, "acos": np.arccos, "atan": np.arctan,
    "atan2": np.arctan2, "sinh": np.sinh, "cosh": np.cosh, "tanh": np.tanh, "exp": np.exp, "log": np.log,
    "sqrt": np.sqrt, "abs": np.abs, "erf": _erf, "min": np.minimum, "max": np.maximum, "sign": np.sign,
    "floor": np.floor, "step": lambda value: np.heaviside(value, 1.0),
}  # fmt: skip


def variables(expression: Expression) -> frozenset[str]:
    if isinstance(expression, tuple):
        return frozenset().union(*(variables(operand) for operand in expression[1:]))
    return frozenset([expression] if isinstance(expression, str) else [])


def evaluate(expression: Expression, coordinates: Sequence[np.ndarray] = (), time: Any = 0.0) -> np.ndarray:
    """The value at `coordinates` (one broadcastable array an axis) and `time`, broadcast no further than needed."""
    with np.errstate(all="ignore"):  # 1 / cosh(1000) is a fine zero; callers check the final value
        return np.asarray(_value(expression, dict(zip(AXES, coordinates, strict=False)) | {"t": time}), dtype=float)


def _value(expression: Expression, known: Mapping[str, Any]) -> Any:
    if isinstance(expression, tuple):
        return OPERATIONS[expression[0]](*(_value(operand, known) for operand in expression[1:]))
    return known[expression] if isinstance(expression, str) else float(expression)


def at_time(expression: Expression, time: float) -> Expression:
    if isinstance(expression, tuple):
        return (expression[0], *(at_time(operand, time) for operand in expression[1:]))
    return time if expression == "t" else expression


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
