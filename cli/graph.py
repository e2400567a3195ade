"""`wignerflow graph`: the nodes of a study as a table, as JSON or as a figure."""

import json
from dataclasses import replace

import networkx as nx

from ..pipeline.outline import Entry, seconds_left
from .terminal import duration, print_table, say

_LONGEST_CHAIN = 8  # of segments that are shown one by one
_MOST_INPUTS = 6  # that a row lists


def print_json(entries: nx.DiGraph, warnings: list[str]) -> None:
    numbers = {entry: number for number, entry in enumerate(entries)}
    nodes = [
        {
            "id": number,
            "name": entry.name,
            "kind": entry.kind,
            "label": entry.label,
            "cases": entry.cases,
            "key": entry.key,
            "inputs": sorted(numbers[source] for source in entries.predecessors(entry)),
            "status": entry.state,
            "cached": entry.state == "cached",
            "seconds": entry.seconds,
        }
        for entry, number in numbers.items()
    ]
    print(json.dumps({"nodes": nodes, "seconds": seconds_left(entries), "warnings": warnings}))


def print_text(entries: nx.DiGraph) -> None:
    shown = shortened(entries)
    numbers = {entry: number for number, entry in enumerate(shown)}
    rows = []
    for entry, number in numbers.items():
        inputs = [str(n) for n in sorted(numbers[source] for source in shown.predecessors(entry))]
        if len(inputs) > _MOST_INPUTS:
            inputs = [*inputs[:2], "...", inputs[-1]]
        rows.append([str(number), title(entry), entry.cases, ", ".join(inputs), entry.state, cost(entry)])
    print_table(["id", "node", "for", "reads", "status", "time"], rows, right=["id", "time"])
    missing = [entry for entry in entries if entry.state in ("to compute", "partly cached")]
    if not missing:
        say("\nEverything is cached.")
        return
    besides = ", besides your own stages" if any(entry.seconds is None for entry in missing) else ""
    time = f"roughly {duration(seconds_left(entries))} on two cores{besides}"
    say(f"\n{len(missing)} of {len(entries)} nodes to compute: {time}. `wignerflow check` gives a closer figure.")


def title(entry: Entry) -> str:
    return entry.label if entry.kind == "segment" else entry.name


def cost(entry: Entry) -> str:
    return "?" if entry.seconds is None else duration(entry.seconds) if entry.seconds >= 0.05 else ""


def shortened(entries: nx.DiGraph) -> nx.DiGraph:
    """With each long run of segments that are alike, such as a `repeat` makes, as one."""
    chains: dict[Entry, list[Entry]] = {}
    for entry in entries:
        sources = list(entries.predecessors(entry))
        follows = len(sources) == 1 and entries.out_degree(sources[0]) == 1 and _are_alike(sources[0], entry)
        chains[entry] = chains[sources[0]] if follows else []
        chains[entry].append(entry)
    joined: dict[Entry, Entry] = {}
    for entry, chain in chains.items():
        if entry is chain[0] and len(chain) > _LONGEST_CHAIN:
            label = f"{entry.label} and {len(chain) - 1} more"
            one = replace(entry, label=label, seconds=sum(each.seconds or 0.0 for each in chain))
            joined |= dict.fromkeys(chain, one)
    short = nx.relabel_nodes(entries, joined)
    short.remove_edges_from(list(nx.selfloop_edges(short)))
    return short


def _are_alike(first: Entry, second: Entry) -> bool:
    return first.kind == second.kind == "segment" and (first.state, first.cases) == (second.state, second.cases)
