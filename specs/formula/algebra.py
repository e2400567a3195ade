"""Formulas as sums of coefficient x tree, which folds constants and gives equivalent spellings one form.

Coefficients stay outside their trees until the end, so hbar and a mass in kg cancel here, in double precision, and
never reach a kernel.
"""

import math
from dataclasses import dataclass

from ..errors import InputError
from ..experiment import Expression
from .operations import FUNCTIONS, is_complex


def rounded(value: float) -> float:
    """Twelve significant digits and no negative zero, so that `1300 ms` and `1.3 s` are the same bits."""
    if not math.isfinite(value):
        raise InputError("the value is not a finite number. Look for an overflow, a nan or an inf.")
    return float(f"{value:.11e}") + 0.0


@dataclass(frozen=True)
class Sum:
    """constant + the sum of coefficient x tree over `terms`, which are sorted and have no zero coefficient."""

    constant: float = 0.0
    terms: tuple[tuple[Expression, float], ...] = ()

    @staticmethod
    def of(tree: Expression, coefficient: float = 1.0) -> "Sum":
        return Sum(0.0, ((tree, coefficient),) if coefficient else ())

    def __bool__(self) -> bool:
        return bool(self.constant or self.terms)

    def scaled(self, factor: float) -> "Sum":
        terms = tuple((tree, weight * factor) for tree, weight in self.terms if weight * factor)
        return Sum(self.constant * factor if self.constant or not self.terms else 0.0, terms)

    def __add__(self, other: "Sum") -> "Sum":
        weights = dict(self.terms)
        for tree, weight in other.terms:
            weights[tree] = _add(weights.get(tree, 0.0), weight)
        terms = sorted(((tree, weight) for tree, weight in weights.items() if weight), key=lambda term: repr(term[0]))
        return Sum(_add(self.constant, other.constant), tuple(terms))

    def __mul__(self, other: "Sum") -> "Sum":
        if not other.terms:
            return self.scaled(other.constant)
        if not self.terms:
            return other.scaled(self.constant)
        (a, left), (b, right) = self._factored(), other._factored()
        return Sum.of(("pow", left, 2.0) if left == right else ("mul", *sorted((left, right), key=repr)), a * b)

    def __truediv__(self, other: "Sum") -> "Sum":
        if not other:
            raise InputError("the formula divides by zero.")
        if not other.terms:
            return self.scaled(1 / other.constant) if self.terms else Sum(self.constant / other.constant)
        (a, left), (b, right) = self._factored(), other._factored()
        return Sum.of(("div", left, right), a / b)

    def __pow__(self, exponent: "Sum") -> "Sum":
        if exponent.terms:
            if not self.terms and self.constant == math.e:
                return apply("exp", exponent)
            return Sum.of(("pow", self.tree(), exponent.tree()))
        power = rounded(exponent.constant)
        if not self.terms or power == 0:
            return Sum(_power(self.constant, exponent.constant))
        if power == 1:
            return self
        factor, tree = self._factored()
        if factor < 0 and not power.is_integer():
            factor, tree = -factor, self.scaled(-1 / factor).tree()
        return Sum.of(("sqrt", tree) if power == 0.5 else ("pow", tree, power), _power(factor, power))

    def _factored(self) -> tuple[float, Expression]:
        if not self.terms:
            return self.constant, 1.0
        factor = self.terms[0][1]
        return factor, self.scaled(1 / factor).tree()

    def tree(self) -> Expression:
        """The canonical expression: a float when nothing varies."""
        parts = [tree if rounded(weight) == 1 else ("mul", rounded(weight), tree) for tree, weight in self.terms]
        if self.constant or not parts:
            parts.append(rounded(self.constant))
        result = parts[0]
        for part in parts[1:]:
            result = ("add", result, part)
        return result


def _add(a: float, b: float) -> float:
    """The sum, where what is left of `1300 ms - 1.3 s` is zero."""
    return 0.0 if abs(a + b) < 1e-15 * abs(a) else a + b


def _power(base: float, exponent: float) -> float:
    try:
        return math.pow(base, exponent)
    except OverflowError:
        raise InputError(f"{base:g}^{exponent:g} is too large a number.") from None
    except ValueError:
        raise InputError(f"({base:g})^{exponent:g} is not a real number.") from None


def apply(function: str, *arguments: Sum) -> Sum:
    if any(argument.terms for argument in arguments):
        trees = [argument.tree() for argument in arguments]
        if not FUNCTIONS[function].takes_complex and any(map(is_complex, trees)):
            raise InputError(f"{function} needs a real argument, and this one holds the imaginary unit i.")
        return Sum.of((function, *trees))
    values = [argument.constant for argument in arguments]
    if function == "floor":  # 0.3 / 0.1 is just below 3
        values = [rounded(values[0])]
    try:
        if not any(map(math.isnan, values)):
            return Sum(float(FUNCTIONS[function].on_numbers(*values)))
    except OverflowError:  # 1 / cosh(1000) is a fine zero; an infinity that survives is refused by `rounded`
        return Sum(math.copysign(math.inf, values[0] if function == "sinh" else 1))
    except ValueError:
        pass
    raise InputError(f"{function}({values[0]:g}) is not a real number.")
