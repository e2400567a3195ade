"""The sequence as a list of operations that a backend can carry out, the same for every trajectory."""

import math
from collections import Counter, defaultdict, deque
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache, partial
from itertools import dropwhile
from typing import TypeAlias

import numpy as np

from ...specs.conservation import atom_weights
from ...specs.experiment import Evolve, Imprint, Pulse, SequenceItem, System, variables
from ...theory.basis.modes import Modes
from ...theory.equations.doubled_dynamics import doubled_dynamics, two_copies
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
from ...theory.sampling.doubling import doubled_distribution
from ...theory.statistics.probes import Probe
from ...theory.stepping.energy_caps import (
    CHECK_HEADROOM,
    RESULT_HEADROOM,
    axis_reaches,
    capped_atom_probes,
    energy_caps,
)
from ...theory.stepping.imprints import InstantOperation, imprint_operation
from ...theory.stepping.intervals import Interval, cut_segment
from ...theory.stepping.pulses import LocalPulse, Rotation, pulse_operation
from ...theory.stepping.step_limits import Cloud, StepLimits, step_limits
from ...theory.stepping.steppers import NONLOCAL_SPLIT_STEP, PROJECTED_SPLIT_STEP, SPLIT_STEP, Stepper, order, stepper
from ...theory.stepping.time_grid import GridRow, TimeGrid
from ...theory.stepping.time_steps import Steps, step_batches, step_unit
from .inspections import Inspection, inspections

CHEAP_WORK = 2**22  # steps x values
# Looks between the samples of a sequence. One costs as much as about ten steps, so there are fewer unless it is cheap.
MOST_WATCHES, FEWEST_WATCHES = 1024, 16
STEPS_PER_WATCH, STEPS_PER_NOISY_WATCH = 32, 256  # the mean field is the cheaper place to see a brief excursion
TAIL_LOOKS = 64  # at doubled fields in a sequence, since one may make an excursion and return
KEPT_VALUES = 2**22  # of the equations of different systems
MANY_SAMPLES = 8  # two steps may agree by chance at a few samples, but not at this many


@dataclass(frozen=True)
class SequencePlan:
    """What happens to a trajectory and what is recorded, whatever the step."""

    sequence: tuple[SequenceItem, ...]
    first_system: System  # in force at the first sample
    representation: str
    requests: tuple[Request, ...]
    precision: str
    keep_fields: bool
    stepper: str = "auto"

    @cached_property
    def segments(self) -> list[Evolve]:
        return [item for item in self.sequence if isinstance(item, Evolve)]

    @property
    def shows_modes(self) -> bool:
        return any(own.record in ("mode_population", "momentum_density") for own in self.requests)

    @cached_property
    def segment_times(self) -> list[np.ndarray]:
        """For each segment, when it starts and then when its samples are."""
        starts = np.cumsum([0.0] + [segment.duration for segment in self.segments])
        times = [
            start + own.duration * np.arange(own.sample_count + 1) / own.sample_count
            for start, own in zip(starts, self.segments, strict=False)
        ]
        return [np.append(own[:-1], stop) for own, stop in zip(times, starts[1:], strict=True)]

    @cached_property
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


class Equations:
    """The master equation of each system in a sequence, which all its timelines share."""

    def __init__(self, plan: SequencePlan, modes: Modes) -> None:
        self.modes, self.kept = modes, max(8, KEPT_VALUES // modes.size)
        self.periods: dict[System, list[tuple[float, float]]] = defaultdict(list)
        for times, segment in zip(plan.segment_times, plan.segments, strict=True):
            self.periods[segment.system].append((times[0], times[-1]))
        self.of = lru_cache(self.kept)(self._equation)
        self.copies = 1 + REPRESENTATIONS[plan.representation].is_doubled

    @cached_property
    def values(self) -> int:
        """The complex numbers in one trajectory's fields, on the largest grid that it steps on."""
        grids = [self.modes.position_grid, *(self.of(system).grid for system in list(self.periods))]
        return self.copies * self.modes.components * max(grid.size for grid in grids)

    def _equation(self, system: System) -> MasterEquation:
        periods = self.periods.get(system, [(0.0, 0.0)])
        return MasterEquation.of(self.modes, system, (periods[0][0], periods[-1][1]))


class Timeline:
    def __init__(
        self, plan: SequencePlan, equations: Equations, distribution: Distribution, splits: bool | None = None
    ) -> None:
        self.plan, self.modes, self.distribution, self.splits = plan, equations.modes, distribution, splits
        self._equations, self.representation = equations, REPRESENTATIONS[plan.representation]
        # What a backend holds, and draws from.
        self.stepped_modes, self.start = self.modes, distribution
        if self.representation.is_doubled:
            self.stepped_modes, self.start = self.modes.doubled, doubled_distribution(distribution)
        self._copies = range(0, self.stepped_modes.components, self.modes.components)  # where each begins
        kept, modes = equations.kept, self.stepped_modes
        self.dynamics = lru_cache(kept)(self._dynamics)
        self._reaches = lru_cache(kept)(lambda system: axis_reaches(self.dynamics(system), distribution.mean))
        self._capped = lru_cache(kept)(lambda system, caps: replace(self.dynamics(system), energy_caps=caps))
        self.recordings = lru_cache(kept)(self._recordings)
        self._pulse = lru_cache(2 * kept)(partial(pulse_operation, modes, representation=self.representation))
        self._imprint = lru_cache(kept)(partial(imprint_operation, modes, representation=self.representation))

    @cached_property
    def limits(self) -> list[StepLimits]:
        found: dict[System, StepLimits] = {}  # of those that do not change with time
        limits, cloud = [], Cloud(self.start.mean)
        for segment, times in zip(self.plan.segments, self.plan.segment_times, strict=True):
            if known := found.get(segment.system):
                limits.append(replace(known, edges=times[[0, -1]]))
                continue
            dynamics, vacuum = self.dynamics(segment.system), self.representation.vacuum
            limits.append(step_limits(dynamics, cloud, vacuum, times[0], times[-1]))
            if not any("t" in variables(own) for own in dynamics.equation.formulas):
                found[segment.system] = limits[-1]
        return limits

    @cached_property
    def intervals(self) -> list[list[Interval]]:
        """Of each segment."""
        parts = zip(self.limits, self.plan.segment_times, self.plan.segments, strict=True)
        return [cut_segment(limits, times, segment.duration / segment.sample_count) for limits, times, segment in parts]

    @cached_property
    def order(self) -> int:
        return min((order(self.dynamics(segment.system)) for segment in self.plan.segments), default=2)

    @property
    def values(self) -> int:
        return self._equations.values

    @cached_property
    def steppers(self) -> list[Stepper]:
        return list(dict.fromkeys(stepper(self.dynamics(segment.system)) for segment in self.plan.segments))

    @cached_property
    def step_cost(self) -> float:
        return max((own.cost for own in self.steppers), default=1.0)

    @cached_property
    def has_shapes(self) -> bool:
        """Whether there is any formula to compare with the grid."""
        instants = [*self.plan.sequence, *(own.readout for own in self.plan.requests)]
        kicks = (isinstance(own, Imprint) or (isinstance(own, Pulse) and own.variables) for own in instants)
        return any(kicks) or not all(self._equations.of(own.system).is_polynomial for own in self.plan.segments)

    @cached_property
    def is_steady(self) -> bool:
        """Whether nothing happens, once time runs, but the motion under one constant equation."""
        items, system = dropwhile(lambda own: not isinstance(own, Evolve), self.plan.sequence), self.plan.first_system
        is_constant = not any("t" in variables(own) for own in self.dynamics(system).equation.formulas)
        return is_constant and all(isinstance(own, Evolve) and own.system == system for own in items)

    def is_cheap(self, grid: TimeGrid) -> bool:
        return grid.total_steps * self.modes.size <= CHEAP_WORK * grid.split

    @cached_property
    def growth(self) -> float:
        """The most by which the equations can multiply the number of particles. Infinite with any source."""
        systems = [segment.system for segment in self.plan.segments]
        weights = atom_weights({term.operator for own in systems for term in own.terms}, self.modes.components)
        if any(own.reservoir for own in systems):
            return math.inf
        if weights is None or any(np.dot(weights, jump.operator.change) > 0 for own in systems for jump in own.jumps):
            return math.inf
        pulses = [item.between for item in self.plan.sequence if isinstance(item, Pulse)]
        return max(weights) ** (1 + sum(weights[j] != weights[k] for j, k in pulses))

    def time_grid(self, steps: Sequence[np.ndarray]) -> TimeGrid:
        """From an upper bound on the step in each interval of each segment."""
        dynamics = [self.dynamics(segment.system) for segment in self.plan.segments]
        return TimeGrid.of(self.intervals, steps, [step_unit(own) for own in dynamics])

    def energy_caps(self, grid: TimeGrid, segment: int, row: GridRow) -> tuple[float, ...] | None:
        if not (grid.is_stretched or grid.is_capped):
            return ()
        system, headroom = self.plan.segments[segment].system, RESULT_HEADROOM if grid.is_capped else CHECK_HEADROOM
        step, interaction = row.length / row.steps, self.limits[segment].interaction
        return energy_caps(self.dynamics(system), self._reaches(system), step, interaction, headroom)

    def capped_atoms(self, grid: TimeGrid) -> tuple[Probe, ...]:
        """Under the lowest caps in the run of a result, which has one system."""
        if not grid.is_capped:
            return ()
        rows = ((number, row) for number, own in enumerate(grid.segments) for row in own)
        caps = [own for number, row in rows if (own := self.energy_caps(grid, number, row))]
        return capped_atom_probes(self._capped(self.plan.first_system, min(caps))) if caps else ()

    def pulses(self, pulse: Pulse, stream: Stream, event: int, time: float) -> list[Rotation | LocalPulse]:
        """One for each copy of the fields."""
        copies = (
            replace(pulse, between=(first + pulse.between[0], first + pulse.between[1])) for first in self._copies
        )
        return [self._pulse(own, stream, event, time=time * ("t" in pulse.variables)) for own in copies]

    def inspected_readouts(self, time: float) -> list[Rotation | LocalPulse]:
        """Those that may have a shape, at a few of the samples."""
        readouts = dict.fromkeys(own.readout for own in self.plan.requests if own.readout and own.readout.variables)
        times = self.plan.times[::-1]
        is_due = readouts and time in times[scatter(16, len(times))]
        return [pulse for own in readouts if is_due for pulse in self.pulses(own, Stream.READOUT, 0, time)]

    def is_watched(self, grid: TimeGrid) -> bool:
        """Watching slows a run. So of the noisy ones, it is done on the few that check the step."""
        is_watchable = bool(self.modes.dimensions) and not self.representation.is_doubled
        only_tests_step = grid.is_stretched or grid.is_unwatched
        return is_watchable and not only_tests_step and grid.split == 1 + self.representation.stochastic

    def operations(self, grid: TimeGrid) -> Iterator[Operation]:
        """A sample waits for the pulses and imprints at its instant. It uses the system of the segment that it ends."""
        due = Sample(0.0, self.plan.first_system)
        times, segments = iter(self.plan.times[1:].tolist()), iter(grid.segments)
        events, done = Counter[type](), 0
        for item in self.plan.sequence:
            if isinstance(item, Pulse):
                yield from self.pulses(item, Stream.PULSE, events[Pulse], due.time)
            elif isinstance(item, Imprint):
                for first in self._copies:
                    yield self._imprint(replace(item, component=first + item.component), events[Imprint], time=due.time)
            elif isinstance(item, Evolve):
                rows, sampled = next(segments), True
                planned = self._inspections(grid, events[Evolve])
                for row in rows:
                    if sampled:
                        yield due
                    yield from self._interval(grid, events[Evolve], row, done, planned)
                    done += row.steps
                    if sampled := row.ends_in_sample:
                        due = Sample(next(times), item.system)
            events[type(item)] += 1
        yield due

    def _interval(
        self, grid: TimeGrid, segment: int, row: GridRow, done: int, planned: deque[Inspection]
    ) -> Iterator[Operation]:
        system, caps = self.plan.segments[segment].system, self.energy_caps(grid, segment, row)
        dynamics = self._capped(system, caps) if caps else self.dynamics(system)
        batches = (
            own.steps(grid.split)
            for own in step_batches(dynamics, row.start, row.length, row.steps, done, row.per_jump)
        )
        if self.representation.is_doubled:
            share = min(TAIL_LOOKS / grid.total_steps, 1 / (4 * grid.split))
            batches = (own for batch in batches for own in batch.divided(math.ceil(len(batch) * share)))
        if not self.is_watched(grid):
            yield from (Advance(dynamics, steps) for steps in batches)
            return
        spacing = STEPS_PER_NOISY_WATCH if self.representation.stochastic else STEPS_PER_WATCH
        watches = min(MOST_WATCHES, max(FEWEST_WATCHES, grid.total_steps / spacing) * (4 if self.is_cheap(grid) else 1))
        if grid.is_capped:  # a large field's looks are dear, so an interval gets the nearest number, not the next above
            watches = max(FEWEST_WATCHES, watches - grid.total_steps / row.steps / 2)
        share = max(watches / grid.total_steps, row.watches / (row.steps * grid.split))
        left = row.steps * grid.split
        # Each look drops the leak of a projected split step. With more, the run at half the step could lose as much to
        # that as the one that it checks, and hide the error.
        most = 4 if self.representation.stochastic and stepper(dynamics) is PROJECTED_SPLIT_STEP else MOST_WATCHES
        for batch in batches:
            for steps in batch.divided(min(len(batch), most, math.ceil(len(batch) * share))):
                yield Advance(dynamics, steps)
                left -= len(steps)
                if left or not row.ends_in_sample:
                    yield Watch(steps.stop)
                while planned and planned[0].time <= steps.stop:
                    yield planned.popleft()

    def _inspections(self, grid: TimeGrid, segment: int) -> deque[Inspection]:
        equation = self._equations.of(self.plan.segments[segment].system)
        if self.representation.stochastic or not self.is_watched(grid) or equation.is_polynomial:
            return deque()
        return deque(inspections(equation, self.limits[segment], len(grid.segments)))

    def _dynamics(self, system: System) -> Dynamics:
        equation = self._equations.of(system)
        if self.representation.is_doubled:
            # Rounded, so that ground states from different backends give the same gauge.
            density = float(f"{np.sum(np.abs(equation.grid.fields(self.distribution.mean)) ** 2, axis=0).max():.3g}")
            doubled = MasterEquation.of(self.stepped_modes, two_copies(system), equation.duration)
            dynamics = doubled_dynamics(doubled, density, self.plan.times[-1] or 1.0).for_stepper(self.splits)
        else:
            dynamics = derive_dynamics(equation, self.representation).for_stepper(self.splits)
        if stepper(dynamics) in (SPLIT_STEP, NONLOCAL_SPLIT_STEP):
            return dynamics
        return dynamics.in_frame_of(self.start.mean, *self._equations.periods.get(system, [(0.0, 0.0)])[0])

    @cached_property
    def standard(self) -> dict[str, Recording]:
        return standard_recordings(self.modes)

    @cached_property
    def _fields(self) -> dict[str, Recording]:
        return {"fields": field_recording(self.modes)} if self.plan.keep_fields else {}

    def _recordings(self, system: System) -> dict[str, Recording]:
        return (
            self.standard
            | self._fields
            | recordings(self.plan.requests, self._equations.of(system), self.representation, self.distribution.mean)
        )
