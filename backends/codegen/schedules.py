"""Laying a routine out as kernels. The schedules differ only in how many levels of loops become work-items."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from importlib.resources import files

from .layout import Layout, Schedule
from .routine import Code, Loop, Node, Routine, Rows, When


@dataclass(frozen=True)
class Launch:
    kernel: str
    workers: int  # for each group
    flags: int  # all of which the row must have


@dataclass(frozen=True)
class KernelProgram:
    source: str
    # Launches, in order. Those in an inner list are repeated for each row.
    launches: list[Launch | list[Launch]]


def fixed_source(name: str) -> str:
    return files(__package__).joinpath(f"{name}.cl").read_text(encoding="utf-8")


def preamble(precision: str, lanes: int, *names: str) -> str:
    parts = map(fixed_source, ("numbers", *names))
    return "\n".join([f"#define DOUBLE {int(precision == 'double')}\n#define LANES {lanes}\n", *parts])


def lay_out(routine: Routine) -> KernelProgram:
    layout = routine.layout
    kernels: list[str] = []

    def launch(loops: dict[str, int], flags: tuple[str, ...], body: list[Node]) -> Launch:
        name = f"{routine.name}_{len(kernels)}"
        lines, workers = _shared_out(loops, list(_serial(body)), layout)
        kernels.append("\n".join([*block(f"BODY({name})", ["ENTER;", *lines]), f"KERNEL({name})"]))
        return Launch(name, workers, sum({1 << routine.flags.index(flag) for flag in flags}))

    def launches(nodes: list[Node], loops: dict[str, int], flags: tuple[str, ...]) -> Iterator[Launch]:
        for node in nodes:
            if isinstance(node, When):
                yield from launches(node.body, loops, (*flags, node.flag))
            elif isinstance(node, Loop) and layout.schedule is Schedule.GPU:
                yield from launches(node.body, loops | node.extents, flags)
            elif isinstance(node, Loop):
                yield launch(node.extents, flags, node.body)
            else:
                yield launch(loops, flags, [node])

    plan: list[Launch | list[Launch]] = []
    if layout.schedule is Schedule.FUSED:
        plan.append(launch({}, (), routine.body))
    else:
        for node in routine.body:
            plan += [list(launches(node.body, {}, ()))] if isinstance(node, Rows) else launches([node], {}, ())

    definitions = {"INTERLEAVED": int(layout.schedule is Schedule.GPU)}
    definitions |= {f"{name.upper()}_SIZE": size for name, size in routine.sizes.items()}
    definitions |= {flag: 1 << bit for bit, flag in enumerate(routine.flags)}
    header = f"// {routine.name}: {layout.schedule.value}.\n" + "".join(
        f"#define {k} {v}\n" for k, v in definitions.items()
    )
    fixed = preamble(layout.precision, layout.lanes, "random", "kernels")
    return KernelProgram("\n\n".join([header + fixed, *kernels]) + "\n", plan)


def _shared_out(loops: dict[str, int], body: list[str], layout: Layout) -> tuple[list[str], int]:
    """A kernel's lines, with the iterations of `loops` divided between workers, and the number of those."""
    items = stride = math.prod(loops.values())
    indices = []
    for name, extent in loops.items():
        stride //= extent
        indices.append(f"const index_t {name} = item / {stride} % {extent};")
    if layout.schedule is Schedule.GPU:
        return ["const int item = worker;", f"if (item >= {items}) return;", *indices, *body], items
    if not loops:
        return body, 1
    head = f"for (int item = SHARE({items}, worker), end = SHARE({items}, worker + 1); item < end; item++)"
    return block(head, indices + body), layout.workers


def _serial(nodes: list[Node]) -> Iterator[str]:
    for node in nodes:
        if isinstance(node, Code):
            yield from node.lines if len(nodes) == 1 else block("", node.lines)
        elif isinstance(node, When):
            yield from block(f"if (row.flags & {node.flag})", list(_serial(node.body)))
        elif isinstance(node, Rows):
            yield from block("for (int r = 0; r < row_count; r++)", ["const row_t row = rows[r];", *_serial(node.body)])
        else:
            lines = list(_serial(node.body))
            for name, extent in reversed(node.extents.items()):
                lines = serial_loop(name, extent, lines)
            yield from lines


def serial_loop(name: str, extent: int | str, body: list[str]) -> list[str]:
    """Bodies are long enough as they are: unrolling them only slows the compiler."""
    return ["#pragma unroll 1", *block(f"for (index_t {name} = 0; {name} < {extent}; {name}++)", body)]


def block(head: str, body: list[str]) -> list[str]:
    return [f"{head} {{".lstrip(), *(f"    {line}" for line in body), "}"]
