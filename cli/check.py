"""`wignerflow check`: what can be said about a spec before it is run."""

from collections import Counter
from collections.abc import Sequence
from pathlib import Path

from rich.filesize import decimal
from rich.text import Text
from rich.tree import Tree

from ..backends.machine import available_memory
from ..pipeline.cache.store import Cache, ReadOnlyCache
from ..pipeline.cost import Cost, estimate
from ..pipeline.graph import Node, StageGraph, label_cases
from ..pipeline.rehearsal import rehearse
from ..pipeline.reports import WarningLog
from ..pipeline.resources import check_memory, disk_warning
from ..specs import Spec
from ..specs.study import expand
from ..stages.moments.preflight import preflight
from ..theory.basis.selection import select_modes
from ..theory.errors import RunError
from .terminal import console, duration, print_table, print_warning, printable, say

_LARGEST_TREE = 40  # nodes
_MOST_WARNINGS = 20
_MOST_REHEARSED = 4e9  # bytes of memory
_START_SECONDS = 1.0


def check_spec(spec: Spec, folder: Path, quick: bool = False) -> None:
    study = expand(spec)

    costs = [estimate(case.experiment) for case in study.cases]
    for position, cost in enumerate(costs):
        check_memory(spec, cost, label_cases(study, [position]))
    graph = StageGraph(study)
    warnings: list[str] = []
    cache = ReadOnlyCache(folder, warnings.append)
    states = {node: _state(node, cache) for node in graph.needed_for(None)}
    _print_graph(graph, states)
    warnings += _print_preflight(graph)

    to_evolve = [node for node, state in states.items() if node.stage.name == "evolution" and state != "cached"]
    evolutions = {node: estimate(node.experiment) for node in to_evolve}
    disk = sum(own.disk for own in evolutions.values())
    to_sample = [node for node, state in states.items() if node.stage.name == "sampling" and state != "cached"]
    sampling_seconds = sum(costs[node.cases[0]].sampling_seconds for node in to_sample)
    time = _time(graph, evolutions, sampling_seconds, quick, warnings)
    say()
    memory = max(cost.memory for cost in [*costs, *evolutions.values()])
    expected = [
        [
            "memory",
            f"about {decimal(memory)} of {decimal(available_memory())}",
        ],
        ["disk", f"about {decimal(int(disk))} more in {folder}" if to_evolve else f"little more in {folder}"],
        ["time", time],
    ]
    print_table(["", ""], expected)
    warnings += filter(None, [disk_warning(folder, disk)])
    for text in warnings[:_MOST_WARNINGS]:
        print_warning(text)
    if len(warnings) > _MOST_WARNINGS:
        print_warning(f"... and {len(warnings) - _MOST_WARNINGS} more.")
    say("\nThe spec is valid.")


def _time(graph: StageGraph, costs: dict[Node, Cost], others: float, quick: bool, warnings: list[str]) -> str:
    """The costliest case is rehearsed, and the rest are scaled from it."""
    if not costs:
        return "no evolution to do"
    node = max(costs, key=lambda own: costs[own].seconds)
    rough, forecast = sum(own.seconds for own in costs.values()), None
    if not quick and costs[node].memory < _MOST_REHEARSED:
        try:
            forecast = rehearse(graph, node, costs[node])
        except RunError as error:
            warnings.append(f"A rehearsal of the run stopped. {error}")
    if forecast is None:
        return f"roughly {duration(_START_SECONDS + rough + others)} on two cores, to a factor of several"
    own = costs[node]
    scale = (rough + others) / (own.seconds + own.sampling_seconds)
    seconds = _START_SECONDS + forecast.seconds * scale
    text = f"about {duration(seconds)} here" + ", if the step now on trial holds" * (not forecast.step_is_known)
    unseen = f"; {duration(forecast.estimated * scale)} of that is for preparing the gas, and was not rehearsed"
    return text + unseen * (forecast.estimated >= _START_SECONDS)


def _state(node: Node, cache: Cache) -> str:
    if cache.load(node.slot) is not None:
        return "cached"
    return "partly cached" if cache.parts(node.slot).names() else "to compute"


def _print_graph(graph: StageGraph, states: dict[Node, str]) -> None:
    if len(graph.cases) > 1:
        say(f"{len(graph.cases)} cases share {len(states)} stages")
    if len(states) > _LARGEST_TREE:
        counts = Counter((node.stage.name, state) for node, state in states.items())
        kinds = ("cached", "partly cached", "to compute")
        rows = [[name, *(str(counts[name, kind] or "") for kind in kinds)] for name in graph.cases[0]]
        print_table(["stage", *kinds], rows, right=kinds)
        return
    trees: dict[Node, Tree] = {}
    for node, state in states.items():
        label = graph.label(node)
        title = f"{node.stage.name} ({printable(label)})" if label else node.stage.name
        text = Text.assemble(title, ": ", (state, "green" if state == "cached" else "yellow"))
        # Each stage hangs from the last that it reads, which has read the others.
        trees[node] = trees[[*node.upstream.values()][-1]].add(text) if node.upstream else Tree(text)
    for node, tree in trees.items():
        if not node.upstream:
            console().print(tree)


def _print_preflight(graph: StageGraph) -> list[str]:
    """Modes against atoms and the like: a table for each variant's first sweep point, and every case's warnings."""
    tables: dict[tuple[Sequence[str], ...], list[int]] = {}
    warned = WarningLog(quiet=True)
    seen, basis, modes = set(), None, None
    for position, case in enumerate(graph.study.cases):
        if modes is None or case.experiment.basis != basis:
            basis, modes = case.experiment.basis, select_modes(case.experiment.basis)
        rows, warnings = preflight(case.experiment, modes)
        for text in warnings:
            warned.add(text, label_cases(graph.study, [position]))
        if case.variant not in seen:
            seen.add(case.variant)
            tables.setdefault(tuple((str(name), str(value)) for name, value in rows), []).append(position)
    for table, positions in tables.items():
        say()
        if label := label_cases(graph.study, positions):
            say(label, "bold")
        print_table(["", ""], table)
    return warned.texts
