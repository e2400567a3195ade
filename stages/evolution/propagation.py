"""Moving one block of trajectories along the timeline for a limited time, here or on a worker.

`propagate` takes a block's state and returns the next one. The state is what a checkpoint stores, and at the end it is
the block's records. It stops only between operations, so the result does not depend on where it does.
"""

import math
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, replace
from itertools import islice
from typing import Any

import numpy as np

from ...backends.protocol import Backend, BackendChoice, Ensemble, Move
from ...backends.registry import FALLBACK, open_backend, open_with_doubles, resolve_backend
from ...theory.basis.selection import read_modes
from ...theory.equations.representation import MEAN_FIELD
from ...theory.features.aliasing import acting_terms, kicks
from ...theory.sampling.doubling import doubled_samples
from ...theory.stepping.imprints import InstantOperation
from ...theory.stepping.time_grid import TimeGrid
from .. import Artifact
from ..sampling.drawing import draw_samples, prepare, read_distribution, read_preparation
from ..sampling.settings import SamplingSettings
from .doubled_recorder import DoubledRecorder
from .inspections import Inspection
from .lockstep import Lockstep
from .precision import Twin
from .recorder import RECORD_KINDS, Recorder
from .timeline import Advance, Equations, Sample, SequencePlan, Timeline, Watch

KEPT_ENSEMBLES, KEPT_VALUES = 6, 2**21
TRIALS_IN_A_BLOCK = 4  # larger trials fill a device alone, and together might not fit it


@dataclass(frozen=True, eq=False)
class Job:
    """Plain data from which any process can rebuild the timeline. `token` tells it when it already has."""

    token: str
    plan: SequencePlan
    basis: Artifact
    sampling: Artifact
    sampling_settings: SamplingSettings
    sampling_choice: BackendChoice  # with `auto`, samples are drawn where they evolve


@dataclass(frozen=True)
class Variant:
    """One way to run a job."""

    precision: str
    mean_field: bool = False  # that which goes with noisy trajectories, and has no scatter
    splits: bool | None = None  # as in `Dynamics`
    prepares: bool = False  # the initial state, and takes none of the sequence's steps


class Prepared:
    """What a job has set up, since tables, plans and kernels are worth keeping from block to block."""

    def __init__(self, job: Job) -> None:
        self.job, self.modes = job, read_modes(job.basis)
        self._equations = Equations(job.plan, self.modes)
        self.preparation = read_preparation(job.sampling_settings, job.sampling, self.modes)
        self._timelines: dict[tuple[bool, bool | None], Timeline] = {}
        self._idle: list[tuple[object, Ensemble]] = []
        self._locksteps: dict[object, Lockstep] = {}
        self._lock = threading.Lock()

    @property
    def values(self) -> int:
        return self._equations.values

    def lead(self, variant: Variant, done: float = 0) -> int:
        """What is left to prepare, counted in the sequence's steps."""
        if self.preparation is None or variant.mean_field:
            return 0
        each = self.timeline(splits=variant.splits).step_cost / (1 if variant.precision == "double" else 2)
        return math.ceil(self.preparation.cost(done) / each)

    def timeline(self, mean_field: bool = False, splits: bool | None = None) -> Timeline:
        with self._lock:
            if (mean_field, splits) not in self._timelines:
                plan, sampling = self.job.plan, self.job.sampling
                if mean_field:
                    plan = replace(plan, representation=MEAN_FIELD.name, keep_fields=False)
                    sampling = sampling | {"noise": []}
                self._timelines[mean_field, splits] = Timeline(
                    plan, self._equations, read_distribution(sampling), splits
                )
            return self._timelines[mean_field, splits]

    def lockstep(self, backend: Backend, variant: Variant, first: int, count: int) -> Lockstep | None:
        """Of the runs of these trajectories at different steps, if the backend gains by taking them together."""
        is_trial = not first and TRIALS_IN_A_BLOCK * count <= backend.batch_size(self.values, variant.precision)
        if not (is_trial and backend.advance_together):
            return None
        with self._lock:
            return self._locksteps.setdefault((backend, variant, count), Lockstep(backend.advance_together))

    @contextmanager
    def ensemble(self, backend: Backend, variant: Variant, count: int) -> Iterator[Ensemble]:
        """Lends one. Those that are idle are kept while they are small."""
        timeline, key = self.timeline(variant.mean_field, variant.splits), (backend, variant, count)
        with self._lock:
            place = next((n for n, (own, _) in enumerate(self._idle) if own == key), None)
            found = None if place is None else self._idle.pop(place)[1]
            if found is None:
                del self._idle[: -(KEPT_VALUES // (count * self.values)) or None]
                del self._idle[:-KEPT_ENSEMBLES]
        if self.preparation and variant.prepares:
            ensemble = found or backend.ensemble(self.modes, self.preparation.seed, count, variant.precision)
        else:
            ensemble = found or backend.ensemble(timeline.stepped_modes, timeline.start, count, variant.precision)
        try:
            yield ensemble
        finally:
            with self._lock:
                self._idle.append((key, ensemble))


_ON_WORKER = threading.local()  # its last job


def _backend(choice: BackendChoice, precision: str) -> Backend:
    return open_backend(resolve_backend(choice, precision)[0])


def batch_limits(choice: BackendChoice, precision: str, values: int) -> tuple[int, int]:
    """The trajectories in a block, and the blocks that are worth running at once."""
    backend = _backend(choice, precision)
    return choice.batch or backend.batch_size(values, precision), backend.concurrency(values)


def fresh_state(start: int, stop: int) -> Artifact:
    """The keys "prepared" and "move" count the operations that are done: on the initial state, and of the sequence."""
    progress = {"prepared": 0, "move": 0, "steps": 0, "amplitudes": None, "bounds": None, "finished": False}
    return {
        "start": start,
        "stop": stop,
        "devices": [],
        "aliasing": {},
        "groups": {},
        **{kind: {} for kind in RECORD_KINDS},
        **progress,
    }


def propagate_on_worker(job: Job, *arguments: Any) -> Artifact:
    if getattr(_ON_WORKER, "token", "") != job.token:
        _ON_WORKER.prepared, _ON_WORKER.token = Prepared(job), job.token
    return propagate(_ON_WORKER.prepared, *arguments)


def propagate(
    prepared: Prepared,
    choice: BackendChoice,
    variant: Variant,
    grid: TimeGrid,
    state: Artifact,
    seconds: float,
    report: Callable[[int], None] = lambda _: None,
) -> Artifact:
    """Carries out at least one operation. `report` is told the steps that the block has taken so far."""
    deadline, state, count = time.monotonic() + seconds, dict(state), state["stop"] - state["start"]
    timeline = prepared.timeline(variant.mean_field, variant.splits)
    backend = _backend(choice, prepared.job.plan.precision)
    state["devices"] = sorted({*state["devices"], backend.description})
    is_compared = (timeline.plan.precision, variant.precision, grid.split) == ("auto", "single", 1)
    has_twin = is_compared and timeline.representation.stochastic and state["start"] == 0
    sampling = prepared.job.sampling_choice
    is_elsewhere = sampling.name not in ("auto", backend.description.partition(":")[0])
    if (
        (preparation := prepared.preparation)
        and not variant.mean_field
        and state["prepared"] < len(preparation.operations)
    ):
        own = open_with_doubles(sampling if is_elsewhere else choice)
        state |= _prepare(prepared, own, variant, state, deadline, report)
        if preparation.cost():  # so that it is stored, and other steps and sequences can start from it
            return state
    is_doubled = timeline.representation.is_doubled
    if state["amplitudes"] is None and (not timeline.distribution.is_coherent if is_doubled else is_elsewhere):
        drawing = open_with_doubles(sampling if is_elsewhere else BackendChoice(FALLBACK))
        state["amplitudes"] = draw_samples(drawing, timeline.modes, timeline.distribution, state["start"], count)
    if is_doubled and state["amplitudes"] is not None and not state["move"]:
        state["amplitudes"] = doubled_samples(state["amplitudes"], timeline.modes, timeline.start.key, state["start"])
    with ExitStack() as lent:
        if lockstep := prepared.lockstep(backend, variant, state["start"], count):
            lent.enter_context(lockstep.joined())
        ensemble, twin = lent.enter_context(prepared.ensemble(backend, variant, count)), None
        ensemble.start(state["start"], count, state["amplitudes"])
        if has_twin:
            double = lent.enter_context(prepared.ensemble(backend, replace(variant, precision="double"), 1))
            twin = Twin(timeline, ensemble, double, state, grid.total_steps)
        recorder = (DoubledRecorder if is_doubled else Recorder)(timeline, grid, backend, ensemble, state)
        advance = lockstep.advance if lockstep else _advance_alone
        state = _carry_out(recorder, timeline, ensemble, advance, twin, grid, state, deadline, report)
        state |= twin.saved(state["finished"]) if twin else {}
    if state["finished"] and variant.precision == "single":
        # The only record of single modes, whose many trajectories take longer to store than to run.
        state["each"]["overlap"] = state["each"]["overlap"].astype(np.float32)
    return state


def _advance_alone(move: Move) -> None:
    move.ensemble.advance(move.dynamics, move.steps)


def _prepare(
    prepared: Prepared,
    backend: Backend,
    variant: Variant,
    state: Artifact,
    deadline: float,
    report: Callable[[int], None],
) -> Artifact:
    assert prepared.preparation
    operations, first, count = prepared.preparation.operations, state["start"], state["stop"] - state["start"]
    with prepared.ensemble(backend, Variant("double", prepares=True), count) as ensemble:
        ensemble.start(first, count, state["amplitudes"])
        before = state["prepared"]
        pauses = prepare(
            ensemble, operations[before:], first, count, lambda own: report(-prepared.lead(variant, before + own))
        )
        for done, _ in enumerate(pauses, before + 1):
            if (steps := -prepared.lead(variant, done)) and time.monotonic() > deadline:
                break
        return {"prepared": done, "steps": steps, "amplitudes": ensemble.amplitudes()}


def _carry_out(
    recorder: Recorder,
    timeline: Timeline,
    ensemble: Ensemble,
    advance: Callable[[Move], None],
    twin: Twin | None,
    grid: TimeGrid,
    state: Artifact,
    deadline: float,
    report: Callable[[int], None],
) -> Artifact:
    inspects = timeline.is_watched(grid) and not timeline.representation.stochastic
    unchecked: float | None = None  # the end of some steps whose result nothing has looked at

    def inspect_kicks(*instants: InstantOperation) -> None:
        if products := [product for own in instants for product in kicks(own)]:
            recorder.inspect(products, ensemble.amplitudes()[0])

    for operation in islice(timeline.operations(grid), state["move"], None):
        if isinstance(operation, Advance):
            if unchecked is not None and not recorder.is_lost:
                recorder.check(unchecked)
            if twin:
                twin.catch_up(operation, state["steps"])
            if not recorder.is_lost:
                advance(Move(ensemble, operation.dynamics, operation.steps))
            if twin:
                twin.advance(operation, state["steps"])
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
            if twin:
                twin.apply(operation)
            ensemble.apply(operation)
        state["move"] += 1
        if isinstance(operation, Advance):
            report(state["steps"])
        if time.monotonic() > deadline:
            if unchecked is not None:
                recorder.check(unchecked)
            state["amplitudes"] = ensemble.amplitudes()
            break
    else:
        state.update(finished=True, amplitudes=None, bounds=None)
    return state | recorder.gathered()
