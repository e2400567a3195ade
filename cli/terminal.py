"""Printing. Whatever comes from a spec stays plain text: no markup, no emoji codes, no escape sequences."""

import sys
import unicodedata
from collections.abc import Iterable, Sequence

from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text


def console(errors: bool = False) -> Console:
    stream = sys.stderr if errors else sys.stdout
    if hasattr(stream, "reconfigure"):
        stream.reconfigure(errors="backslashreplace")
    # In a log or a pipe, rows stay whole.
    return Console(stderr=errors, markup=False, emoji=False, highlight=False, width=None if stream.isatty() else 400)


def printable(text: str) -> str:
    return "".join(c if c == "\n" or unicodedata.category(c) not in ("Cc", "Cs") else repr(c)[1:-1] for c in text)


def say(text: str = "", style: str = "") -> None:
    console().print(Text(printable(text), style), soft_wrap=True)


def notice(kind: str, text: str, style: str) -> Text:
    return Text.assemble((f"{kind}: ", style), printable(text))


def print_warning(text: str) -> None:
    console(errors=True).print(notice("warning", text, "yellow"), soft_wrap=True)


def print_error(text: str) -> None:
    console(errors=True).print(notice("error", text, "bold red"), soft_wrap=True)


def print_table(headings: Sequence[str], rows: Iterable[Sequence[str]], right: Sequence[str] = ()) -> None:
    """Columns that are empty in every row are left out."""
    rows = list(rows)
    kept = [number for number in range(len(headings)) if any(row[number] for row in rows)]
    table = Table(box=box.SIMPLE_HEAD, pad_edge=False, show_edge=False, show_header=any(headings))
    for number in kept:
        heading = headings[number]
        table.add_column(Text(printable(heading)), justify="right" if heading in right else "left", overflow="fold")
    for row in rows:
        table.add_row(*(Text(printable(row[number])) for number in kept))
    console().print(table)


def duration(seconds: float) -> str:
    for unit, size in (("days", 86400), ("h", 3600), ("min", 60)):
        if seconds >= 2 * size:
            return f"{seconds / size:.1f} {unit}"
    return f"{seconds:.1f} s"
