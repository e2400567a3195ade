"""How long an evolution will take here, from the first seconds of a real run in a scratch cache."""

import tempfile
import time
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from .cache.store import Cache
from .cluster.executors import InlineExecutor
from .graph import STAGES, Node, StageGraph
from .placement import choose_backends
from .reports import WarningLog
from .runner import Runner

SECONDS = 6.0  # of the ground state, and again of the evolution
WINDOW = 0.5  # over which a rate is taken
STORED_BYTES_PER_SECOND = 1e8  # that the moments read and sum


@dataclass(frozen=True)
class Forecast:
    seconds: float
    step_is_known: bool  # if not, the step may yet have to be shortened


class _Enough(Exception):
    pass


def rehearse(graph: StageGraph, evolution: Node, stored_bytes: float) -> Forecast | None:
    """Of that node's case, from a coherent state, which is quick to prepare. None if it never got going."""
    own = evolution.experiment
    if own.sampling.state not in ("coherent", "mean_field"):
        own = replace(own, sampling=replace(own.sampling, state="coherent", temperature=0.0))
    graph = StageGraph(replace(graph.study, cases=(replace(graph.study.cases[evolution.cases[0]], experiment=own),)))
    nodes = list(graph.cases[0].values())
    forecast, finished = _attempt(graph, nodes, stored_bytes)
    # A run that has finished may have spent its time building kernels, which the next one finds built.
    return _attempt(graph, nodes, stored_bytes)[0] if finished and forecast and forecast.seconds > 1 else forecast


def _attempt(graph: StageGraph, nodes: list[Node], stored_bytes: float) -> tuple[Forecast | None, bool]:
    started = time.monotonic()
    before, marks, total, is_trial = 0.0, list[tuple[float, float]](), 0.0, True

    def progress(stage: str, activity: str, done: float, whole: float) -> None:
        nonlocal before, total, is_trial
        now = time.monotonic() - started
        if not stage.startswith("evolution") or activity == "done":
            if activity == "imaginary time" and now > 2 * SECONDS:
                raise _Enough
        elif not activity:
            before = now
        else:
            total, is_trial = whole, activity.startswith("trying")
            if not marks or now - marks[-1][0] >= WINDOW:
                marks.append((now, done))
            if len(marks) > 4 and now - marks[0][0] > SECONDS:
                raise _Enough

    with tempfile.TemporaryDirectory(prefix="wignerflow-") as folder:
        cache, backends = Cache(Path(folder), lambda _: None), choose_backends(STAGES, "auto", None, "auto", None)
        try:
            Runner(graph, cache, InlineExecutor(), backends, WarningLog(quiet=True), progress).run(nodes, keep="")
        except _Enough:
            if not marks:
                return None, False
            # The slower windows are those in which kernels were built.
            times, works = np.diff(marks, axis=0).T
            seconds = before + total / np.quantile(works / times, 0.75) + stored_bytes / STORED_BYTES_PER_SECOND
            return Forecast(float(seconds), not is_trial), False
    return Forecast(time.monotonic() - started, True), True
