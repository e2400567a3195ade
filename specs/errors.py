"""The error for input that the user can mend."""

import difflib
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from typing import TypeAlias

KeyPath: TypeAlias = tuple[str, ...]  # list positions are text too


class InputError(ValueError):
    """A spec, flag or argument is wrong. The message says where, and how to mend it."""


class Fault(InputError):
    """A wrong value whose key is known but whose file and line are not yet. `other` is a key that it clashes with."""

    def __init__(self, path: KeyPath, message: str, other: KeyPath | None = None) -> None:
        super().__init__(path, message, other)
        self.path, self.message, self.other = path, message, other

    def __str__(self) -> str:
        return f"{'.'.join(self.path)}: {self.message}"


@contextmanager
def at(path: KeyPath) -> Iterator[None]:
    """Blames `path` for the errors inside that have no key yet."""
    try:
        yield
    except Fault:
        raise
    except InputError as error:
        raise Fault(path, str(error)) from None


def printable(text: str, length: int = 200) -> str:
    """Text from a spec, cut short and without control characters."""
    cut = text if len(text) <= length else text[: length - 3] + "..."
    return "".join(letter if letter.isprintable() else ascii(letter)[1:-1] for letter in cut)


def quoted(value: object) -> str:
    return f"'{printable(str(value), 80)}'"


def suggestion(word: str, choices: Iterable[str]) -> str:
    """The nearest choice, or else all of them."""
    known = {choice.lower(): choice for choice in choices}
    if nearest := difflib.get_close_matches(word.lower()[:80], known, n=1):
        return f"Did you mean {quoted(known[nearest[0]])}?"
    return f"Choose from: {printable(', '.join(known.values()), 400)}." if known else "There are none."
