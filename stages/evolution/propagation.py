"""Moving one block of trajectories along the course for a limited time, here or on a worker.

A leg takes a block's state and returns the next one. The state is what a checkpoint stores, and at the end it is the
block's records. Legs end only between moves, so the result does not depend on where they do.
"""

import threading
import time
from collections import defaultdict
from collections.abc import Callable
from dataclasses import dataclass, replace
from itertools import islice

import numpy as np

from ...backends import Backend, BackendChoice, Ensemble, open_backend, resolve_backend
from ...theory.errors import RunError
from ...theory.random import Stream
from ...theory.stepping.pulses import Rotation
from .. import Artifact
from ..basis import read_modes
from ..sampling import read_distribution
from .timeline import Advance, Course, Pace, Program, Sample


class DivergenceError(RunError):
    pass


@dataclass(frozen=True, eq=False)
class Job:
    """Plain data from which any process can rebuild the course. `token` tells it when it already has."""

    token: str
    program: Program
    basis: Artifact
    sampling: Artifact
    choice: BackendChoice

    @property
    def backend(self) -> Backend:
        return _backend(self.choice, self.program.precision)

    @property
    def mean_field(self) -> "Job":
        program = replace(self.program, quantum=False, keep_fields=False)
        return Job(f"{self.token} mean field", program, self.basis, self.sampling | {"noise": []}, self.choice)

    def course(self) -> Course:
        return Course(self.program, read_modes(self.basis), read_distribution(self.sampling))


class _Bench(threading.local):
    """What the last leg on this thread set up, since tables and plans are worth keeping from block to block."""

    token = ""
    course: Course
    ensembles: dict[int, Ensemble]

    def course_for(self, job: Job) -> Course:
        if job.token != self.token:
            self.course = job.course()
            self.token, self.ensembles = job.token, {}
        return self.course

    def ensemble_for(self, job: Job, count: int) -> Ensemble:
        course = self.course_for(job)
        if count not in self.ensembles:
            self.ensembles.clear()
            self.ensembles[count] = job.backend.ensemble(
                course.modes, course.distribution, count, job.program.precision
            )
        return self.ensembles[count]

    def clear(self) -> None:
        vars(self).clear()


BENCH = _Bench()


def _backend(choice: BackendChoice, precision: str) -> Backend:
    return open_backend(resolve_backend(choice, precision)[0])


def batch_size(choice: BackendChoice, precision: str, values: int) -> int:
    return choice.batch or _backend(choice, precision).batch_size(values, precision)


def fresh_state(start: int, stop: int) -> Artifact:
    progress = {"move": 0, "steps": 0, "amplitudes": None, "bounds": None, "finished": False}
    return {"start": start, "stop": stop, "each": {}, "means": {}, "squares": {}, "devices": [], **progress}


def run_leg(job: Job, pace: Pace, state: Artifact, seconds: float, report: Callable[[int], None] | None) -> Artifact:
    """Makes at least one move. `report` is told the steps that the block has taken so far."""
    deadline = time.monotonic() + seconds
    state = dict(state)
    course, count = BENCH.course_for(job), state["stop"] - state["start"]
    ensemble = BENCH.ensemble_for(job, count)
    ensemble.start(state["start"], count, state["amplitudes"])
    recorder = _Recorder(course, ensemble, state)
    unchecked: float | None = None  # the end of a stretch whose result no sample has looked at

    for move in islice(course.moves(pace), state["move"], None):
        if isinstance(move, Rotation):
            ensemble.rotate(move)
        elif isinstance(move, Advance):
            if unchecked is not None:
                recorder.check(unchecked)
            steps = move.stretch.steps(pace.halved and move.timed)
            ensemble.advance(move.dynamics, steps)
            if move.timed:
                unchecked = steps.start + len(steps) * steps.size
                state["steps"] += len(steps)
        else:
            recorder.record(move)
            unchecked = None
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


class _Recorder:
    def __init__(self, course: Course, ensemble: Ensemble, state: Artifact) -> None:
        self._course, self._ensemble, self._state = course, ensemble, state
        self._new: dict[str, dict[str, list[np.ndarray]]] = {
            kind: defaultdict(list) for kind in ("each", "means", "squares")
        }

    def record(self, sample: Sample) -> None:
        recordings = self._course.recordings(sample.system)
        values: dict[str, np.ndarray] = {}
        for pulse in dict.fromkeys(recording.readout for recording in recordings.values()):
            group = {name: recording for name, recording in recordings.items() if recording.readout == pulse}
            readout = None if pulse is None else self._course.rotation(pulse, Stream.READOUT, 0)
            probes = [probe for recording in group.values() for probe in recording.probes]
            measured = iter(self._ensemble.measure(probes, sample.time, readout) if probes else ())
            values |= {
                name: np.stack(list(islice(measured, len(r.probes))), axis=1) for name, r in group.items() if r.probes
            }
            if pulse is None:
                self._check_norms(values["overlap"], sample.time)
            if functions := {name: r.function for name, r in group.items() if r.function}:
                amplitudes = self._amplitudes(readout)
                values |= {name: np.array(function(amplitudes)) for name, function in functions.items()}
        for name, value in values.items():
            if recordings[name].pooled:
                mean = value.mean(axis=0)
                self._new["means"][name].append(mean[None])
                self._new["squares"][name].append(np.square(value - mean).sum(axis=0)[None])
            else:
                self._new["each"][name].append(value[:, None])

    def check(self, time: float) -> None:
        probes = self._course.recordings(self._course.program.first_system)["overlap"].probes
        self._check_norms(np.stack(self._ensemble.measure(probes, time), axis=1), time)

    def gathered(self) -> Artifact:
        """The records so far, with this leg's samples after the earlier ones."""
        result = {kind: dict(self._state[kind]) for kind in self._new}
        for kind, records in self._new.items():
            for name, samples in records.items():
                earlier = [result[kind][name]] if name in result[kind] else []
                result[kind][name] = np.concatenate(earlier + samples, axis=int(kind == "each"))
        return result

    def _amplitudes(self, readout: Rotation | None) -> np.ndarray:
        amplitudes = self._ensemble.amplitudes().astype(complex)
        trajectories = np.arange(self._state["start"], self._state["stop"])
        return readout.apply(amplitudes, self._course.distribution.key, trajectories) if readout else amplitudes

    def _check_norms(self, overlap: np.ndarray, time: float) -> None:
        """Nothing adds atoms, so a norm far above its first value and the vacuum's fluctuations has diverged."""
        modes = self._course.modes
        with np.errstate(all="ignore"):
            norms = overlap[:, :: modes.components + 1].sum(axis=1)
        if self._state["bounds"] is None:
            self._state["bounds"] = 1.5 * norms + (30 + modes.counts.sum()) * self._course.program.quantum + 1e-30
        sound = np.isfinite(norms) & (norms <= self._state["bounds"])
        if not sound.all():
            raise DivergenceError(
                f"Trajectory {self._state['start'] + int(np.argmin(sound))} diverged by t = {time:.4g}. "
                "Set a shorter numerics.step, or leave it out and lower numerics.tolerance."
            )
