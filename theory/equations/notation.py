"""Writing the polynomials of the Wigner transform as plain text or as LaTeX."""

import re
from collections.abc import Iterable, Sequence
from fractions import Fraction
from textwrap import fill

from .wigner import Monomial, Polynomial

SignedTerm = tuple[int, str]  # a sign, and what follows it
WIDTH = 100
_COMMANDS = {"Psi": r"\Psi", "kappa": r"\kappa", "Omega": r"\Omega", "delta": r"\tilde\delta"}


class Text:
    """Plain text. Components are indices into `names`."""

    term_break = WIDTH

    def __init__(self, names: Sequence[str], is_doubled: bool = False) -> None:
        self.names, self.is_doubled = [self.escaped(name) for name in names], is_doubled

    def escaped(self, name: str) -> str:
        return name if re.fullmatch(r"\w+", name) else f"<{ascii(name)[1:-1]}>"

    def either(self, text: str, latex: str) -> str:
        return text

    def symbol(self, letter: str, *components: int) -> str:
        """A letter, Greek ones by name, with a subscript of components."""
        joined = self._joined(components)
        return f"{letter}_{{{joined}}}" if "," in joined else f"{letter}_{joined}"

    def reaction(self, letter: str, taken: Sequence[int], made: Sequence[int]) -> str:
        """A letter with a subscript such as zz->pm."""
        return f"{letter}_{{{self._joined(taken)}->{self._joined(made)}}}"

    def _joined(self, components: Sequence[int]) -> str:
        return ("" if all(len(name) == 1 for name in self.names) else ",").join(self.names[j] for j in components)

    def conjugate(self, symbol: str) -> str:
        return f"{symbol}*"

    def adjoint(self, symbol: str) -> str:
        """What stands for that of a field: its conjugate, or a variable of its own."""
        return self.either(f"{symbol}+", f"{symbol}^+") if self.is_doubled else self.conjugate(symbol)

    def modulus(self, symbol: str) -> str:
        return f"|{symbol}|"

    def root(self, symbol: str) -> str:
        return f"sqrt({symbol})"

    def power(self, base: str, exponent: int) -> str:
        return base if exponent == 1 else f"{base}^{exponent}"

    def number(self, value: Fraction) -> str:
        return str(value) if value.denominator == 1 else f"({value})"

    def heading(self, title: str) -> str:
        return f"{title}\n{'-' * len(title)}"

    def prose(self, text: str) -> str:
        """A paragraph, with mathematics between dollar signs."""
        unbroken = re.sub(r"\$(.*?)\$", lambda formula: formula[1].replace(" ", "~"), text)
        return fill(unbroken, WIDTH, break_on_hyphens=False).replace("~", " ")

    def equations(self, rows: Sequence[tuple[str, Sequence[str]]]) -> str:
        """Each row is a left side, and the lines of its right side."""
        width = max(len(left) for left, _ in rows)
        return "\n".join(f"  {left:<{width}} = " + ("\n" + " " * (width + 5)).join(lines) for left, lines in rows)

    def document(self, blocks: Iterable[str]) -> str:
        return "\n\n".join(blocks) + "\n"

    def length(self, term: str) -> int:
        return len(term)

    def derivatives(self, monomial: Monomial) -> str:
        factors = [(self.symbol("D", j), power) for j, power in enumerate(monomial.by_field)]
        factors += [(self.adjoint(self.symbol("D", j)), power) for j, power in enumerate(monomial.by_conjugate)]
        return self._product(factors)

    def term(self, monomial: Monomial, value: Fraction, prefix: str = "") -> SignedTerm:
        """value x prefix x the fields and vacuum densities of the monomial."""
        moduli, fields = [], []
        for j, (field, conjugate) in enumerate(zip(monomial.field, monomial.conjugate, strict=True)):
            psi, pairs = self.symbol("Psi", j), 0 if self.is_doubled else min(field, conjugate)
            moduli.append((self.modulus(psi), 2 * pairs))
            fields += [(psi, field - pairs), (self.adjoint(psi), conjugate - pairs)]
        vacuum = [(self.symbol("delta", j), power) for j, power in enumerate(monomial.vacuum)]
        factors = " ".join(filter(None, [prefix, self._product(vacuum + moduli + fields)]))
        number = "" if abs(value) == 1 and factors else self.number(abs(value))
        return (1 if value > 0 else -1), " ".join(filter(None, [number, factors]))

    def terms(self, polynomial: Polynomial, prefix: str = "") -> list[SignedTerm]:
        """In rising powers of the vacuum density, which is falling importance."""
        order = sorted(polynomial, key=lambda monomial: (sum(monomial.vacuum), [-p for p in monomial.vacuum]))
        return [self.term(monomial, polynomial[monomial], prefix) for monomial in order]

    def lines(self, terms: Sequence[SignedTerm], before: str = "", after: str = "") -> list[str]:
        """The sum of the terms between `before` and `after`, broken into lines."""
        pieces = [f"{'+' if sign > 0 else '-'} {body}" for sign, body in terms] or ["0"]
        lines = [before + re.sub(r"^\+ ", "", pieces[0])]
        for piece in pieces[1:]:
            if self.length(lines[-1] + piece) > self.term_break - 20:
                lines.append(self.either("    ", r"\qquad ") * bool(before) + piece)
            else:
                lines[-1] += " " + piece
        return [*lines[:-1], lines[-1] + after]

    def _product(self, factors: Iterable[tuple[str, int]]) -> str:
        return " ".join(self.power(base, exponent) for base, exponent in factors if exponent)


class Latex(Text):
    """A whole document, which needs only amsmath."""

    term_break = 70

    def escaped(self, name: str) -> str:
        """Only letters and digits pass as they are. What LaTeX may not know is written as its code point."""
        return "".join(
            char if char.isascii() and char.isalnum() else r"\_" if char == "_" else f"[U+{ord(char):04X}]"
            for char in name
        )

    def either(self, text: str, latex: str) -> str:
        return latex

    def symbol(self, letter: str, *components: int) -> str:
        return rf"{_COMMANDS.get(letter, letter)}_{{\mathrm{{{self._joined(components)}}}}}"

    def reaction(self, letter: str, taken: Sequence[int], made: Sequence[int]) -> str:
        subscript = rf"\mathrm{{{self._joined(taken)}}} \to \mathrm{{{self._joined(made)}}}"
        return f"{_COMMANDS.get(letter, letter)}_{{{subscript}}}"

    def conjugate(self, symbol: str) -> str:
        return f"{symbol}^*"

    def modulus(self, symbol: str) -> str:
        return rf"\lvert{symbol}\rvert"

    def root(self, symbol: str) -> str:
        return rf"\sqrt{{{symbol}}}"

    def power(self, base: str, exponent: int) -> str:
        if exponent == 1:
            return base
        return f"{base[:-2]}^{{{base[-1]}{exponent}}}" if base.endswith(("^*", "^+")) else f"{base}^{{{exponent}}}"

    def number(self, value: Fraction) -> str:
        return str(value) if value.denominator == 1 else rf"\tfrac{{{value.numerator}}}{{{value.denominator}}}"

    def heading(self, title: str) -> str:
        return rf"\section*{{{title}}}"

    def prose(self, text: str) -> str:
        return text

    def equations(self, rows: Sequence[tuple[str, Sequence[str]]]) -> str:
        body = " \\\\\n".join(f"{left} ={{}}& " + " \\\\\n  & ".join(lines) for left, lines in rows)
        return f"\\begin{{align*}}\n{body}\n\\end{{align*}}"

    def document(self, blocks: Iterable[str]) -> str:
        preamble = "\\documentclass{article}\n\\usepackage{amsmath}\n\\allowdisplaybreaks\n\\begin{document}"
        return super().document([preamble, *blocks, r"\end{document}"])

    def length(self, term: str) -> int:
        """Roughly, in printed characters."""
        return len(re.sub(r"\\[A-Za-z]+", "x", re.sub(r"\\(mathrm|tfrac|tilde)|[{}^_ ]", "", term)))
