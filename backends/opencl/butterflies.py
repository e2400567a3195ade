"""Straight-line discrete Fourier transforms of a few points, held in registers."""

import cmath
import math
from functools import lru_cache

LARGEST_PRIME = 13


def prime_factors(number: int) -> list[int]:
    factors, prime = [], 2
    while number > 1:
        prime = prime if prime * prime <= number else number
        while number % prime == 0:
            factors.append(prime)
            number //= prime
        prime += 1
    return factors


@lru_cache
def butterfly(size: int) -> str:
    """The C functions forward<size> and inverse<size>, which transform an array in place without normalising."""
    writer = _Writer()
    results = writer.transform([f"v[{k}]" for k in range(size)])
    body = writer.lines + [f"v[{k}] = {result};" for k, result in enumerate(results)]
    swap = " ".join(f"v[{k}] = swap_parts(v[{k}]);" for k in range(size))
    functions = {f"forward{size}": body, f"inverse{size}": [swap, f"forward{size}(v);", swap]}
    return "\n".join(
        f"INLINE void {name}(cvec *v) {{\n" + "".join(f"    {line}\n" for line in lines) + "}"
        for name, lines in functions.items()
    )


def _constant(value: float) -> str:
    return f"(vec)REAL({value!r})"


class _Writer:
    def __init__(self) -> None:
        self.lines: list[str] = []

    def let(self, expression: str) -> str:
        self.lines.append(f"const cvec t{len(self.lines)} = {expression};")
        return f"t{len(self.lines) - 1}"

    def transform(self, values: list[str]) -> list[str]:
        size, factors = len(values), prime_factors(len(values))
        if len(factors) <= 1:
            return self._prime(values)
        power = factors[0] ** factors.count(factors[0])
        if power < size:
            return self._coprime(values, power, size // power)
        rows = 4 if size == 16 else factors[0]
        columns = size // rows
        inner = [self.transform(values[row::rows]) for row in range(rows)]
        outer = [
            self.transform([self._twiddled(inner[row][k], row * k, size) for row in range(rows)])
            for k in range(columns)
        ]
        return [outer[k % columns][k // columns] for k in range(size)]

    def _coprime(self, values: list[str], rows: int, columns: int) -> list[str]:
        """The prime-factor algorithm, which needs no twiddles."""
        size = len(values)
        inner = [self.transform([values[(r * columns + c * rows) % size] for c in range(columns)]) for r in range(rows)]
        outer = [self.transform([inner[r][k] for r in range(rows)]) for k in range(columns)]
        return [outer[k % columns][k % rows] for k in range(size)]

    def _prime(self, values: list[str]) -> list[str]:
        """Sums of mirror-image inputs meet only cosines, and their differences only sines."""
        size, first = len(values), values[0]
        if size <= 2:
            return [self.let(f"{name}({first}, {values[1]})") for name in ("add", "subtract")] if size == 2 else values
        half = range(1, size // 2 + 1)
        sums, differences = (
            [self.let(f"{name}({values[n]}, {values[-n]})") for n in half] for name in ("add", "subtract")
        )
        results = [first] * size
        for term in sums:
            results[0] = self.let(f"add({results[0]}, {term})")
        for k in half:
            even, odd = first, "ZERO"
            for n, total, difference in zip(half, sums, differences, strict=True):
                angle = 2 * math.pi * (n * k % size) / size
                even = self.let(f"add_scaled({even}, {total}, {_constant(math.cos(angle))})")
                odd = self.let(f"add_scaled({odd}, {difference}, {_constant(math.sin(angle))})")
            results[k], results[-k] = (
                self.let(f"{name}({even}, times_minus_i({odd}))") for name in ("add", "subtract")
            )
        return results

    def _twiddled(self, value: str, power: int, size: int) -> str:
        """value x exp(-2 pi i power / size). Written as a cosine times (1 + i tangent), it fuses with the next sum."""
        quarters, rest = divmod(4 * power, size)
        for _ in range(quarters):
            value = f"times_minus_i({value})"
        if not rest:
            return value
        turn = cmath.exp(0.5j * math.pi * rest / size)
        tangent = 1.0 if 2 * rest == size else turn.imag / turn.real
        return self.let(
            f"scale(add_scaled({value}, times_minus_i({value}), {_constant(tangent)}), {_constant(turn.real)})"
        )
