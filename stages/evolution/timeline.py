"""The sequence as a list of operations that a backend can carry out, the same for every trajectory."""

import math
from collections import Counter, deque
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache, partial
from typing import TypeAlias

import numpy as np

from ...specs.conservation import atom_weights
from ...specs.experiment import Evolve, Imprint, Pulse, System
from ...theory.basis.modes import Modes
from ...theory.equations.dynamics import Dynamics, derive_dynamics
from ...theory.equations.master_equation import MasterEquation
from ...theory.equations.representation import REPRESENTATIONS
from ...theory.features.resolution import scatter
from ...theory.observables.recording import Recording
from ...theory.observables.registry import recordings
from ...theory.observables.request import Request
from ...theory.observables.standard_records import field_recording, standard_recordings
from ...theory.random import Stream
from ...theory.sampling.distribution import Distribution
from ...theory.stepping.imprints import InstantOperation, imprint_operation
from ...theory.stepping.intervals import Interval, cut_segment
from ...theory.stepping.pulses import LocalPulse, Rotation, pulse_operation
from ...theory.stepping.step_limits import StepLimits, step_limits
from ...theory.stepping.steppers import SPLIT_STEP, order, stepper
from ...theory.stepping.time_grid import GridRow, TimeGrid
from ...theory.stepping.time_steps import Steps, step_batches, step_unit
from .inspections import Inspection, inspections

MOST_WATCHES, FEWEST_WATCHES = 1024, 64  # between the samples of a whole sequence, if it has that many steps
STEPS_PER_WATCH, STEPS_PER_NOISY_WATCH = 8, 64  # the mean field is the cheaper place to see a brief excursion


@dataclass(frozen=True)
class SequencePlan:
    """What happens to a trajectory and what is recorded, whatever the step."""

    sequence: tuple[Pulse | Imprint | Evolve, ...]
    first_system: System  # in force at the first sample
    representation: str
    requests: tuple[Request, ...]
    precision: str
    keep_fields: bool

    @property
    def segments(self) -> list[Evolve]:
        return [item for item in self.sequence if isinstance(item, Evolve)]

    @cached_property
    def segment_times(self) -> list[np.ndarray]:
        """For each segment, when it starts and then when its samples are."""
        starts = np.cumsum([0.0] + [segment.duration for segment in self.segments])
        times = [
            start + own.duration * np.arange(own.samples + 1) / own.samples
            for start, own in zip(starts, self.segments, strict=False)
        ]
        return [np.append(own[:-1], stop) for own, stop in zip(times, starts[1:], strict=True)]

    @property
    def times(self) -> np.ndarray:
        return np.concatenate([[0.0], *(own[1:] for own in self.segment_times)])


@dataclass(frozen=True)
class Advance:
    dynamics: Dynamics
    steps: Steps


@dataclass(frozen=True)
class Sample:
    time: float
    system: System


@dataclass(frozen=True)
class Watch:
    """A look at the validity measures between samples."""

    time: float


Operation: TypeAlias = InstantOperation | Advance | Sample | Watch | Inspection


class Timeline:
    def __init__(self, plan: SequencePlan, modes: Modes, distribution: Distribution) -> None:
        self.plan, self.modes, self.distribution = plan, modes, distribution
        self.representation = REPRESENTATIONS[plan.representation]
        kept = max(8, 2**19 // modes.size)
        self.dynamics = lru_cache(kept)(self._dynamics)
        self.recordings = lru_cache(kept)(self._recordings)
        self._pulse = lru_cache(2 * kept)(partial(pulse_operation, modes, representation=self.representation))
        self._imprint = lru_cache(kept)(partial(imprint_operation, modes, representation=self.representation))

    @cached_property
    def limits(self) -> list[StepLimits]:
        return [
            step_limits(
                self.dynamics(segment.system), self.distribution.mean, self.representation.vacuum, times[0], times[-1]
            )
            for segment, times in zip(self.plan.segments, self.plan.segment_times, strict=True)
        ]

    @cached_property
    def intervals(self) -> list[list[Interval]]:
        """Of each segment."""
        parts = zip(self.limits, self.plan.segment_times, self.plan.segments, strict=True)
        return [cut_segment(limits, times, segment.duration / segment.samples) for limits, times, segment in parts]

    @cached_property
    def order(self) -> int:
        return min((order(self.dynamics(segment.system)) for segment in self.plan.segments), default=2)

    @cached_property
    def growth(self) -> float:
        """The most by which the equations can multiply the number of particles. Infinite with gain or a drive."""
        systems = [segment.system for segment in self.plan.segments]
        weights = atom_weights({term.operator for own in systems for term in own.terms}, self.modes.components)
        if weights is None or any(np.dot(weights, jump.operator.change) > 0 for own in systems for jump in own.jumps):
            return math.inf
        pulses = [item.between for item in self.plan.sequence if isinstance(item, Pulse)]
        return max(weights) ** (1 + sum(weights[j] != weights[k] for j, k in pulses))

    def time_grid(self, steps: Sequence[np.ndarray]) -> TimeGrid:
        """From an upper bound on the step in each interval of each segment."""
        dynamics = [self.dynamics(segment.system) for segment in self.plan.segments]
        return TimeGrid.of(self.intervals, steps, [step_unit(own) for own in dynamics])

    def pulse(self, pulse: Pulse, stream: Stream, event: int, time: float) -> Rotation | LocalPulse:
        return self._pulse(pulse, stream, event, time=time * ("t" in pulse.variables))

    def inspected_readouts(self, time: float) -> list[Rotation | LocalPulse]:
        """Those that may have a shape, at a few of the samples."""
        readouts = dict.fromkeys(own.readout for own in self.plan.requests if own.readout and own.readout.variables)
        times = self.plan.times[::-1]
        is_due = readouts and time in times[scatter(16, len(times))]
        return [self.pulse(own, Stream.READOUT, 0, time) for own in readouts if is_due]

    def is_watched(self, grid: TimeGrid) -> bool:
        """Watching slows a run. So of the noisy ones, it is done on the few that check the step."""
        return bool(self.modes.dimensions) and grid.split == 1 + self.representation.stochastic

    def operations(self, grid: TimeGrid) -> Iterator[Operation]:
        """A sample waits for the pulses and imprints at its instant. It uses the system of the segment that it ends."""
        due = Sample(0.0, self.plan.first_system)
        times, segments = iter(self.plan.times[1:].tolist()), iter(grid.segments)
        events, done = Counter[type](), 0
        for item in self.plan.sequence:
            if isinstance(item, Pulse):
                yield self.pulse(item, Stream.PULSE, events[Pulse], due.time)
            elif isinstance(item, Imprint):
                yield self._imprint(item, events[Imprint], time=due.time)
            else:
                rows, sampled = next(segments), True
                planned = self._inspections(grid, events[Evolve])
                for row in rows:
                    if sampled:
                        yield due
                    yield from self._interval(grid, item.system, row, done, planned)
                    done += row.steps
                    if sampled := row.ends_in_sample:
                        due = Sample(next(times), item.system)
            events[type(item)] += 1
        yield due

    def _interval(
        self, grid: TimeGrid, system: System, row: GridRow, done: int, planned: deque[Inspection]
    ) -> Iterator[Operation]:
        dynamics = self.dynamics(system)
        batches = (
            own.steps(grid.split)
            for own in step_batches(dynamics, row.start, row.length, row.steps, done, row.per_jump)
        )
        if not self.is_watched(grid):
            yield from (Advance(dynamics, steps) for steps in batches)
            return
        spacing = STEPS_PER_NOISY_WATCH if self.representation.stochastic else STEPS_PER_WATCH
        share = min(MOST_WATCHES, max(FEWEST_WATCHES, grid.total_steps / spacing)) / grid.total_steps
        share = max(share, row.watches / (row.steps * grid.split))
        for batch in batches:
            for steps in batch.divided(min(len(batch), math.ceil(len(batch) * share))):
                yield Advance(dynamics, steps)
                yield Watch(steps.stop)
                while planned and planned[0].time <= steps.stop:
                    yield planned.popleft()

    def _inspections(self, grid: TimeGrid, segment: int) -> deque[Inspection]:
        if self.representation.stochastic or not self.is_watched(grid):
            return deque()
        equation = self.dynamics(self.plan.segments[segment].system).equation
        return deque(inspections(equation, self.limits[segment], len(grid.segments)))

    def _dynamics(self, system: System) -> Dynamics:
        spans = [
            times
            for times, own in zip(self.plan.segment_times, self.plan.segments, strict=True)
            if own.system == system
        ]
        duration = (spans[0][0], spans[-1][-1]) if spans else (0.0, 0.0)
        dynamics = derive_dynamics(MasterEquation.of(self.modes, system, duration), self.representation)
        if stepper(dynamics) is SPLIT_STEP:
            return dynamics
        return dynamics.in_frame_of(self.distribution.mean, *(spans[0][[0, -1]] if spans else duration))

    @cached_property
    def standard(self) -> dict[str, Recording]:
        return standard_recordings(self.modes)

    @cached_property
    def _fields(self) -> dict[str, Recording]:
        return {"fields": field_recording(self.modes)} if self.plan.keep_fields else {}

    def _recordings(self, system: System) -> dict[str, Recording]:
        equation = self.dynamics(system).equation
        return self.standard | self._fields | recordings(self.plan.requests, equation, self.representation)
