"""Moving one block of trajectories along the timeline for a limited time, here or on a worker.

`propagate` takes a block's state and returns the next one. The state is what a checkpoint stores, and at the end it is
the block's records. It stops only between operations, so the result does not depend on where it does.
"""

import threading
import time
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from itertools import islice

from ...backends.protocol import Backend, BackendChoice, Ensemble
from ...backends.registry import open_backend, open_with_doubles, resolve_backend
from ...theory.basis.selection import read_modes
from ...theory.equations.representation import MEAN_FIELD
from ...theory.features.aliasing import acting_terms, kicks
from ...theory.stepping.imprints import InstantOperation
from ...theory.stepping.time_grid import TimeGrid
from .. import Artifact
from ..sampling import draw_samples, read_distribution
from .inspections import Inspection
from .recorder import RECORD_KINDS, Recorder
from .timeline import Advance, Sample, SequencePlan, Timeline, Watch


@dataclass(frozen=True, eq=False)
class Job:
    """Plain data from which any process can rebuild the timeline. `token` tells it when it already has."""

    token: str
    plan: SequencePlan
    basis: Artifact
    sampling: Artifact
    choice: BackendChoice
    sampling_choice: BackendChoice = field(
        default_factory=BackendChoice
    )  # with `auto`, samples are drawn where they evolve

    @property
    def backend(self) -> Backend:
        return _backend(self.choice, self.plan.precision)

    @property
    def mean_field(self) -> "Job":
        plan = replace(self.plan, representation=MEAN_FIELD.name, keep_fields=False)
        return Job(f"{self.token} mean field", plan, self.basis, self.sampling | {"noise": []}, self.choice)

    def timeline(self) -> Timeline:
        return Timeline(self.plan, read_modes(self.basis), read_distribution(self.sampling))


class _Prepared(threading.local):
    """What the last job on this thread set up, since tables and plans are worth keeping from block to block."""

    token = ""
    timeline: Timeline
    ensembles: dict[int, Ensemble]

    def timeline_for(self, job: Job) -> Timeline:
        if job.token != self.token:
            self.timeline = job.timeline()
            self.token, self.ensembles = job.token, {}
        return self.timeline

    def ensemble_for(self, job: Job, count: int) -> Ensemble:
        timeline = self.timeline_for(job)
        if count not in self.ensembles:
            self.ensembles.clear()
            self.ensembles[count] = job.backend.ensemble(
                timeline.modes, timeline.distribution, count, job.plan.precision
            )
        return self.ensembles[count]

    def clear(self) -> None:
        vars(self).clear()


PREPARED = _Prepared()


def _backend(choice: BackendChoice, precision: str) -> Backend:
    return open_backend(resolve_backend(choice, precision)[0])


def batch_size(choice: BackendChoice, precision: str, values: int) -> int:
    return choice.batch or _backend(choice, precision).batch_size(values, precision)


def fresh_state(start: int, stop: int) -> Artifact:
    """The key "move" counts the operations that are done."""
    progress = {"move": 0, "steps": 0, "amplitudes": None, "bounds": None, "finished": False}
    return {
        "start": start,
        "stop": stop,
        "devices": [],
        "aliasing": {},
        **{kind: {} for kind in RECORD_KINDS},
        **progress,
    }


def propagate(
    job: Job, grid: TimeGrid, state: Artifact, seconds: float, report: Callable[[int], None] | None
) -> Artifact:
    """Carries out at least one operation. `report` is told the steps that the block has taken so far."""
    deadline = time.monotonic() + seconds
    state = dict(state)
    timeline, count = PREPARED.timeline_for(job), state["stop"] - state["start"]
    ensemble = PREPARED.ensemble_for(job, count)
    if state["amplitudes"] is None and job.sampling_choice.name not in (
        "auto",
        resolve_backend(job.choice, job.plan.precision)[0].name,
    ):
        drawing = open_with_doubles(job.sampling_choice)
        state["amplitudes"] = draw_samples(drawing, timeline.modes, timeline.distribution, state["start"], count)
    ensemble.start(state["start"], count, state["amplitudes"])
    recorder = Recorder(timeline, ensemble, state)
    inspects = timeline.is_watched(grid) and not timeline.representation.stochastic
    unchecked: float | None = None  # the end of some steps whose result nothing has looked at

    def inspect_kicks(*instants: InstantOperation) -> None:
        if products := [product for own in instants for product in kicks(own)]:
            recorder.inspect(products, ensemble.amplitudes()[0])

    for operation in islice(timeline.operations(grid), state["move"], None):
        if isinstance(operation, Advance):
            if unchecked is not None:
                recorder.check(unchecked)
            ensemble.advance(operation.dynamics, operation.steps)
            unchecked = operation.steps.stop
            state["steps"] += len(operation.steps)
        elif isinstance(operation, Sample | Watch):
            recorder.record(operation)
            if inspects and isinstance(operation, Sample):
                inspect_kicks(*timeline.inspected_readouts(operation.time))
            unchecked = None
        elif isinstance(operation, Inspection):
            amplitudes = ensemble.amplitudes()[0]
            recorder.inspect(
                acting_terms(operation.equation, amplitudes, operation.time, operation.duration), amplitudes
            )
        else:
            if inspects:
                inspect_kicks(operation)
            ensemble.apply(operation)
        state["move"] += 1
        if report:
            report(state["steps"])
        if time.monotonic() > deadline:
            if unchecked is not None:
                recorder.check(unchecked)
            state["amplitudes"] = ensemble.amplitudes()
            break
    else:
        state.update(finished=True, amplitudes=None, bounds=None)
    return state | recorder.gathered() | {"devices": sorted({*state["devices"], job.backend.description})}
