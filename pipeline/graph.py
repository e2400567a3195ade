"""All the variants and sweep points of a spec as one graph, in which equal work is one node."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from typing import Any

import networkx as nx

from ..specs.experiment import Experiment
from ..specs.positive_p import truncation_check
from ..specs.study import Study
from ..stages import Stage
from ..stages.basis import BASIS
from ..stages.evolution.stage import EVOLUTION
from ..stages.ground_state import GROUND_STATE
from ..stages.moments.stage import MOMENTS
from ..stages.sampling.stage import SAMPLING
from .cache.keys import stage_key
from .cache.store import Slot
from .custom import with_fingerprints

STAGES = (BASIS, GROUND_STATE, SAMPLING, EVOLUTION, MOMENTS)
CHECK_LABEL = "positive-P check"


@dataclass(eq=False)
class Node:
    stage: Stage
    settings: Any
    slot: Slot
    upstream: dict[str, "Node"]
    experiment: Experiment  # of the first case that needs it
    cases: list[int] = field(default_factory=list)  # positions in `Study.cases`


class StageGraph:
    def __init__(self, study: Study, stages: Sequence[Stage] = STAGES) -> None:
        self.study = study
        self.cases: list[dict[str, Node]] = []  # for each case, its nodes by stage
        self.checks: list[dict[str, Node]] = []  # and those of its check of the truncation, if it has one
        self.edges = nx.DiGraph()
        self._nodes: dict[str, Node] = {}
        digests: dict[int, str] = {}
        for position, case in enumerate(study.cases):
            experiment = with_fingerprints(case.experiment, digests)
            self.cases.append(self._add(stages, experiment, position))
            is_checked = experiment.numerics.check_truncation
            self.checks.append(self._add(STAGES, truncation_check(experiment), position) if is_checked else {})
        self._only_checks = set(self.edges) - {node for own in self.cases for node in own.values()}

    def _add(self, stages: Sequence[Stage], experiment: Experiment, position: int) -> dict[str, Node]:
        own: dict[str, Node] = {}
        for stage in stages:
            node = _make_node(stage, experiment, own)
            node = own[stage.name] = self._nodes.setdefault(node.slot.key, node)
            node.cases += [position] * (position not in node.cases[-1:])
            self.edges.add_node(node)
            self.edges.add_edges_from((source, node) for source in node.upstream.values())
        return own

    def needed_for(self, stage: str | None) -> list[Node]:
        """That stage and all that it reads (or every node), case by case, each after those that it reads."""
        wanted = set(self.edges) if stage is None else self._reach([stage], self.edges.reverse(copy=False))
        return [node for node in self.edges if node in wanted]

    def downstream_of(self, stages: Iterable[str]) -> set[Node]:
        """Those stages, and all that read them."""
        return self._reach(list(stages), self.edges)

    def label(self, node: Node) -> str:
        """Which cases the node serves; empty when it serves all."""
        cases = "" if len(node.cases) == len(self.cases) else label_cases(self.study, node.cases)
        return ", ".join(filter(None, [cases, CHECK_LABEL * (node in self._only_checks)]))

    def _reach(self, stages: list[str], edges: nx.DiGraph) -> set[Node]:
        sources = [node for node in edges if node.stage.name in stages]
        return {node for layer in nx.bfs_layers(edges, sources) for node in layer}


def label_cases(study: Study, positions: Sequence[int]) -> str:
    """What the cases have in common: "echo, wait = 0.1 s". It is empty for a plain run."""
    cases = [study.cases[position] for position in positions]
    variants = list(dict.fromkeys(case.variant for case in cases))
    every_variant = len(variants) * math.prod(len(axis.values) for axis in study.axes) == len(study.cases)
    words = [] if every_variant else [" / ".join(map(str, variants))]
    for number, axis in enumerate(study.axes):
        indices = {case.index[number] for case in cases}
        if len(indices) == 1 and len(axis.values) > 1:
            value = axis.values[indices.pop()]
            text = f"{value:.6g}" if isinstance(value, float) else str(value)
            words.append(f"{axis.path} = {text} {'' if axis.units in (None, '1') else axis.units}".strip())
    return ", ".join(words)


def _make_node(stage: Stage, experiment: Experiment, earlier: dict[str, Node]) -> Node:
    upstream = {name: earlier[name] for name in stage.needs}
    keys = {name: node.slot.key for name, node in upstream.items()}
    settings = stage.settings(experiment)
    version = stage.version(experiment) if callable(stage.version) else stage.version
    key = stage_key(stage.name, version, settings, keys)
    family = stage_key(stage.name, version, stage.family(settings), keys) if stage.family else key
    lineage = stage_key(stage.name, "lineage", None, keys)
    return Node(stage, settings, Slot(stage.name, key, family, lineage), upstream, experiment)
