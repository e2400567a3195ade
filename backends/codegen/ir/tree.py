"""The nodes of a routine, and the C for their serial form.

The iterations of a `Loop` are independent, and each block of `Code` stands alone: it shares nothing with another block
but arrays.
"""

from collections.abc import Iterator
from dataclasses import dataclass, field

from .views import Access


@dataclass
class Code:
    lines: list[str]
    accesses: list[Access]


@dataclass
class Loop:
    extents: dict[str, int]
    body: list["Node"] = field(default_factory=list)
    scratch: int = 0  # of an outermost loop: the temporary elements of one iteration


@dataclass
class When:
    """Runs in the rows that have this flag."""

    flag: str
    body: list["Node"] = field(default_factory=list)


@dataclass
class Rows:
    """Runs once for each row of the table of steps, in order."""

    body: list["Node"] = field(default_factory=list)


Node = Code | Loop | When | Rows


def serial(nodes: list[Node]) -> Iterator[str]:
    for node in nodes:
        if isinstance(node, Code):
            yield from node.lines if len(nodes) == 1 else block("", node.lines)
        elif isinstance(node, When):
            yield from block(f"if (row.flags & {node.flag})", list(serial(node.body)))
        elif isinstance(node, Rows):
            yield from each_row(list(serial(node.body)))
        else:
            lines = list(serial(node.body))
            for name, extent in reversed(node.extents.items()):
                lines = serial_loop(name, extent, lines)
            yield from lines


def each_row(body: list[str]) -> list[str]:
    return block("for (int r = 0; r < row_count; r++)", ["const row_t row = rows[r];", *body])


def serial_loop(name: str, extent: int | str, body: list[str]) -> list[str]:
    """Bodies are long enough as they are: unrolling them only slows the compiler."""
    return ["#pragma unroll 1", *block(f"for (index_t {name} = 0; {name} < {extent}; {name}++)", body)]


def block(head: str, body: list[str]) -> list[str]:
    return [f"{head} {{".lstrip(), *(f"    {line}" for line in body), "}"]
