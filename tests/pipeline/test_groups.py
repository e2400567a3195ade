"""Nodes that a stage computes together."""

import pytest
from wignerflow.pipeline import RunError, load
from wignerflow.pipeline.cache.store import Cache
from wignerflow.pipeline.cluster.executors import InlineExecutor
from wignerflow.pipeline.graph import StageGraph
from wignerflow.pipeline.placement import choose_backends
from wignerflow.pipeline.reports import WarningLog
from wignerflow.pipeline.runner import Runner
from wignerflow.specs.study import expand
from wignerflow.stages import Stage

SPEC = {
    "units": "natural",
    "system": {"components": {"a": {}}},
    "basis": {"kind": "single_mode"},
    "ground_state": {"atoms": 10},
    "sweep": {"sampling.seed": [1, 2, 3, 4, 5]},
}


class ThreadedExecutor(InlineExecutor):
    remote = True


@pytest.mark.parametrize("executor", [InlineExecutor(), ThreadedExecutor()])
def test_a_group_is_one_call_and_keeps_what_it_yielded_before_an_error(tmp_path, executor):
    calls, failing = [], {5}

    def squares(seeds, upstream, contexts):
        calls.append(list(seeds))
        for seed, context in zip(seeds, contexts, strict=True):
            if seed in failing:
                raise RunError("It failed.")
            context.status = "resumed"
            yield {"square": seed**2}

    stages = [Stage("square", 1, (), lambda experiment: experiment.sampling.seed, squares, group=lambda n: n % 2)]
    graph = StageGraph(expand(load(SPEC)), stages)
    nodes, backends = graph.needed_for(None), choose_backends(stages, "auto", None, "auto", None)

    def run(wanted):
        return Runner(graph, Cache(tmp_path, pytest.fail), executor, backends, WarningLog(), None).run(wanted, nodes)

    with pytest.raises(RunError, match=r"sampling\.seed = 5: It failed"):
        run(nodes[::2])
    assert calls == [[1, 3, 5]]

    calls.clear()
    failing.clear()
    reports, artifacts = run(nodes)
    assert sorted(calls) == [[2, 4], [5]]
    assert [artifacts[node]["square"] for node in nodes] == [1, 4, 9, 16, 25]
    assert [report.status for report in reports] == ["cached", "resumed", "cached", "resumed", "resumed"]
