"""A routine as kernels for a processor: one for all of it, or one for each outermost loop, which the cores share."""

import math
from collections.abc import Iterator

from ..ir.layout import Schedule
from ..ir.routine import Routine
from ..ir.tree import Loop, Node, Rows, When, block, serial
from .program import KernelProgram, Launch, flag_bits


def lay_out(routine: Routine) -> KernelProgram:
    layout = routine.layout
    kernels: list[str] = []

    def launch(loops: dict[str, int], flags: tuple[str, ...], body: list[Node]) -> Launch:
        name, lines = f"{routine.name}_{len(kernels)}", _shared_out(loops, list(serial(body)))
        entry = f"__kernel void {name}(ARGUMENTS) {{ CALL({name}_body); }}"
        kernels.append("\n".join([*block(f"BODY({name}_body)", ["ENTER;", *lines]), entry]))
        return Launch(name, layout.groups * (layout.workers if loops else 1), 1, flag_bits(routine, flags))

    def launches(nodes: list[Node], flags: tuple[str, ...]) -> Iterator[Launch]:
        for node in nodes:
            if isinstance(node, When):
                yield from launches(node.body, (*flags, node.flag))
            else:
                yield launch(node.extents, flags, node.body) if isinstance(node, Loop) else launch({}, flags, [node])

    plan: list[Launch | list[Launch]] = []
    if layout.schedule is Schedule.FUSED:
        plan.append(launch({}, (), routine.body))
    else:
        for node in routine.body:
            plan += [list(launches(node.body, ()))] if isinstance(node, Rows) else launches([node], ())
    return KernelProgram.of(routine, kernels, plan, routine.sizes["scratch"] * layout.workers)


def _shared_out(loops: dict[str, int], body: list[str]) -> list[str]:
    """With the iterations of `loops` divided between workers."""
    if not loops:
        return body
    items = stride = math.prod(loops.values())
    indices = []
    for name, extent in loops.items():
        stride //= extent
        indices.append(f"const index_t {name} = item / {stride} % {extent};")
    head = f"for (int item = SHARE({items}, worker), end = SHARE({items}, worker + 1); item < end; item++)"
    return block(head, indices + body)
