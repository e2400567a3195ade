"""The sequence as a list of moves that a backend can make, the same for every trajectory."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Any

import numpy as np

from ...specs.experiment import Evolve, Imprint, Pulse, System
from ...theory.basis.modes import Modes
from ...theory.equations.dynamics import Dynamics, imprint_dynamics, system_dynamics
from ...theory.observables.recording import Recording
from ...theory.observables.registry import recordings
from ...theory.observables.standard_records import field_recording, standard_recordings
from ...theory.random import Stream
from ...theory.sampling.distribution import Distribution
from ...theory.stepping import time_steps as timeline
from ...theory.stepping.pulses import Rotation, pulse_rotation
from ...theory.stepping.step_limits import StepLimit, step_limit

IMPRINT_STEP = 0.03  # radians in one Runge-Kutta step, which then loses 1e-11 of the norm


@dataclass(frozen=True)
class Program:
    """What happens to a trajectory and what is recorded, whatever the step."""

    sequence: tuple[Pulse | Imprint | Evolve, ...]
    first_system: System  # in force at the first sample
    quantum: bool
    requests: tuple[Any, ...]
    precision: str
    keep_fields: bool

    @property
    def segments(self) -> list[Evolve]:
        return [item for item in self.sequence if isinstance(item, Evolve)]

    @property
    def starts(self) -> list[float]:
        """When each segment starts, and the last one ends."""
        return np.cumsum([0.0] + [segment.duration for segment in self.segments]).tolist()

    @property
    def times(self) -> np.ndarray:
        later = (
            start + segment.duration * np.arange(1, segment.samples + 1) / segment.samples
            for start, segment in zip(self.starts, self.segments, strict=False)
        )
        return np.concatenate([[0.0], *later])


@dataclass(frozen=True)
class Pace:
    """For each segment, the steps between two samples and the steps that share one loss step."""

    counts: tuple[int, ...]
    per_loss: tuple[int, ...]
    halved: bool = False


@dataclass(frozen=True)
class Advance:
    dynamics: Dynamics
    stretch: timeline.Stretch
    timed: bool = True  # an imprint takes no time, and is not refined with the step


@dataclass(frozen=True)
class Sample:
    time: float
    system: System


class Course:
    def __init__(self, program: Program, modes: Modes, distribution: Distribution) -> None:
        self.program, self.modes, self.distribution = program, modes, distribution
        self.dynamics = lru_cache(8)(self._dynamics)
        self.recordings = lru_cache(8)(self._recordings)
        self.rotation = lru_cache(16)(self._rotation)

    @cached_property
    def limits(self) -> list[StepLimit]:
        return [
            step_limit(self.dynamics(segment.system), self.distribution.mean, start, segment.duration)
            for start, segment in zip(self.program.starts, self.program.segments, strict=False)
        ]

    @cached_property
    def order(self) -> int:
        return min((timeline.order(self.dynamics(segment.system)) for segment in self.program.segments), default=2)

    def pace(self, steps: list[float]) -> Pace:
        """From an upper bound on the step of each segment."""
        counts, per_loss = [], []
        for segment, limit, step in zip(self.program.segments, self.limits, steps, strict=True):
            interval = segment.duration / segment.samples
            counts.append(timeline.step_count(self.dynamics(segment.system), interval, step))
            per_loss.append(limit.steps_per_loss(interval / counts[-1]))
        return Pace(tuple(counts), tuple(per_loss))

    def step_sizes(self, pace: Pace) -> list[float]:
        pairs = zip(self.program.segments, pace.counts, strict=True)
        return [segment.duration / segment.samples / count for segment, count in pairs]

    def total_steps(self, pace: Pace) -> int:
        pairs = zip(self.program.segments, pace.counts, strict=True)
        return sum(segment.samples * count for segment, count in pairs) * (1 + pace.halved)

    def moves(self, pace: Pace) -> Iterator[Rotation | Advance | Sample]:
        """A sample waits for the pulses and imprints at its instant. It uses the system of the segment that it ends."""
        due = Sample(0.0, self.program.first_system)
        times = iter(self.program.times[1:].tolist())
        paces = zip(pace.counts, pace.per_loss, strict=True)
        pulses = done = 0
        for item in self.program.sequence:
            if isinstance(item, Pulse):
                yield self.rotation(item, Stream.PULSE, pulses)
                pulses += 1
            elif isinstance(item, Imprint):
                yield from self._imprint(item, due.time)
            else:
                dynamics, (count, per_loss) = self.dynamics(item.system), next(paces)
                for _ in range(item.samples):
                    yield due
                    interval = item.duration / item.samples
                    for stretch in timeline.stretches(dynamics, due.time, interval, count, done, per_loss):
                        yield Advance(dynamics, stretch)
                    due, done = Sample(next(times), item.system), done + count
        yield due

    def _imprint(self, imprint: Imprint, time: float) -> Iterator[Advance]:
        dynamics = imprint_dynamics(self.modes, imprint.component, imprint.phase, time)
        largest = np.abs(dynamics.potentials[imprint.component]).max()
        count = int(largest / IMPRINT_STEP * self.modes.projected) + 1
        for stretch in timeline.stretches(dynamics, 0.0, 1.0, count, 0, 0):
            yield Advance(dynamics, stretch, timed=False)

    def _dynamics(self, system: System) -> Dynamics:
        dynamics = system_dynamics(self.modes, system, self.program.quantum)
        if timeline.stepper(dynamics) is timeline.SPLIT_STEP:
            return dynamics
        pairs = zip(self.program.starts, self.program.segments, strict=False)
        return dynamics.in_frame_of(self.distribution.mean, next((t for t, s in pairs if s.system == system), 0.0))

    @cached_property
    def _standard(self) -> dict[str, Recording]:
        fields = {"fields": field_recording(self.modes)} if self.program.keep_fields else {}
        return standard_recordings(self.modes) | fields

    def _recordings(self, system: System) -> dict[str, Recording]:
        return self._standard | recordings(self.program.requests, self.modes, system, self.program.quantum)

    def _rotation(self, pulse: Pulse, stream: Stream, event: int) -> Rotation:
        return pulse_rotation(self.modes, pulse, stream, event, self.program.quantum)
