"""How long a run will take here, from the first seconds of a real one in a scratch cache."""

import tempfile
import time
from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from ..specs.experiment import Experiment
from ..stages import Artifact
from ..stages.evolution.trials import ON_TRIAL
from ..stages.sampling.settings import is_costly, sampling_settings
from ..stages.sampling.stage import DIAGONALISING
from ..stages.sampling.workload import likely_workload
from ..theory.basis.selection import select_modes
from .cache.store import Cache
from .cluster.executors import InlineExecutor
from .cost import STEP_SECONDS, Cost
from .graph import STAGES, Node, StageGraph
from .pace import Pace
from .placement import choose_backends
from .reports import WarningLog
from .runner import Runner

SECONDS = 6.0  # of evolution, over which its pace is taken
PATIENCE = 20.0  # with each of the ground state, the initial state and the trials of the step
LONGEST_BUILD = 7.0
STORED_BYTES_PER_SECOND = 1e8  # that the moments read and sum


@dataclass(frozen=True)
class Forecast:
    seconds: float
    step_is_known: bool  # if not, the step may yet have to be shortened
    estimated: float = 0.0  # those of the seconds that are for an initial state which was not rehearsed


class _Enough(Exception):
    pass


class _Attempt:
    """Runs a case, up to some stage, until it has seen enough of it."""

    def __init__(self, graph: StageGraph, cache: Cache, last: str = "moments") -> None:
        self._graph, self._cache, self._last = graph, cache, last
        self.seconds: dict[str, float] = {}  # of each stage that was begun
        self.is_whole, self.is_on_trial, self.work = False, False, 0.0
        self.pace: Pace | None = None  # of the evolution
        self.artifact: Artifact = {}  # of the last stage
        self._began = self._paced_from = 0.0

    def run(self) -> "_Attempt":
        nodes, backends = self._graph.cases[0], choose_backends(STAGES, "auto", None, "auto", None)
        runner = Runner(self._graph, self._cache, InlineExecutor(), backends, WarningLog(quiet=True), self._progress)
        try:
            wanted = list(nodes.values())[: list(nodes).index(self._last) + 1]
            self.artifact = runner.run(wanted, keep=self._last)[1][nodes[self._last]]
            self.is_whole = True
        except _Enough:
            pass
        return self

    def _progress(self, title: str, activity: str, done: float, total: float) -> None:
        now, stage = time.monotonic(), title.partition(" ")[0]
        if stage not in self.seconds:
            self._began = now
        self.seconds[stage] = spent = now - self._began
        if not activity or activity == "done" or stage not in ("ground_state", "sampling", "evolution"):
            return
        if stage != "evolution":
            # Matrices that stand in for a series are large, and cannot be stopped.
            if spent > PATIENCE or (activity == DIAGONALISING and is_costly(self._graph.study.cases[0].experiment)):
                raise _Enough
            return
        if self.pace is None:
            self.pace, self._paced_from = Pace(now, done), now
        self.pace.record(now, done)
        self.work, self.is_on_trial = total, activity.startswith(ON_TRIAL)
        if self.pace.rate and now - self._paced_from > (PATIENCE if self.is_on_trial else SECONDS):
            raise _Enough


def rehearse(graph: StageGraph, evolution: Node, cost: Cost) -> Forecast | None:
    """Of that node's case. None if it never got going."""
    case = graph.study.cases[evolution.cases[0]]

    def forecast() -> tuple[Forecast | None, bool]:
        with tempfile.TemporaryDirectory(prefix="wignerflow-") as folder:
            cache = Cache(Path(folder), lambda _: None)

            def attempt(experiment: Experiment, last: str = "moments") -> _Attempt:
                study = replace(graph.study, cases=(replace(case, experiment=experiment),))
                return _Attempt(StageGraph(study), cache, last).run()

            return _forecast(attempt, case.experiment, cost)

    found, is_whole = forecast()
    # A short run may have spent its time building kernels, which the next one finds built.
    return forecast()[0] if is_whole and found and 1 < found.seconds < 2 * LONGEST_BUILD else found


def _forecast(attempt: Callable[..., _Attempt], experiment: Experiment, cost: Cost) -> tuple[Forecast | None, bool]:
    """And whether the whole run was rehearsed. An initial state that takes too long gives way to a coherent one."""
    start = attempt(experiment, "ground_state")
    if not start.is_whole:
        return None, False
    stage_work = all_work = 0.0
    if is_costly(experiment):
        modes, found = select_modes(experiment.basis), start.artifact
        with np.errstate(under="ignore"):
            likely = likely_workload(
                sampling_settings(experiment), modes, found["amplitudes"], found["chemical_potentials"]
            )
        stage_work = 2 * cost.values * likely.stage
        all_work = 2 * cost.values * likely.trajectory * experiment.sampling.trajectories
    is_quick = (stage_work * STEP_SECONDS if stage_work else cost.sampling_seconds) < PATIENCE
    own, estimated = attempt(experiment) if is_quick else None, 0.0
    if own is None or "evolution" not in own.seconds:
        spent = own.seconds["sampling"] if own else 0.0
        own = attempt(replace(experiment, sampling=replace(experiment.sampling, state="coherent", temperature=0.0)))
        is_paced = own.pace and own.seconds["evolution"] > SECONDS / 2
        each = 1 / own.pace.rate if own.pace and is_paced else STEP_SECONDS
        estimated = max(stage_work * each or cost.sampling_seconds, 1.5 * spent) + all_work * each
    if not own.is_whole:
        assert own.pace
        own.seconds |= {"evolution": own.work / own.pace.rate, "moments": cost.disk / STORED_BYTES_PER_SECOND}
    seconds = sum(start.seconds.values()) + sum(own.seconds.values()) + estimated
    return Forecast(seconds, own.is_whole or not own.is_on_trial, estimated), own.is_whole and not estimated
