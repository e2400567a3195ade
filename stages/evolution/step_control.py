"""Choosing the step, by running a few trajectories at a trial step and at half of it.

Noise and chaos make the two runs of a trajectory part at random, which hides a small bias. So the mean field, which has
no scatter, must meet the tolerance first, and the noisy trajectories must then show no significant error beyond it.
They are a fixed set, and the overlap matrix always counts, so the choice does not change when trajectories are added,
or observables that follow from that matrix.
"""

import math
from collections.abc import Generator, Iterator, Sequence
from contextlib import suppress

import numpy as np

from ...theory.stepping.time_grid import TimeGrid
from ...theory.stepping.time_steps import LARGE_FIELD
from .long_steps import may_stretch, weak_resonance_scale, with_caps
from .recorder import DivergenceError
from .timeline import Timeline
from .trials import Trials

FIRST_TRIAL = 0.85  # of the step limit
ACROSS_FEATURES = 0.8  # of the limit in a brief feature, for a given step
ENOUGH = 0.9  # of the tolerance, which leaves room for the error of the estimate
MARGIN = 0.8  # of the tolerance, aimed at when the step is shortened
WORTH_LENGTHENING = {True: 1.1, False: 1.3}  # by a trial of the mean field, or of the noisy trajectories
SMALLEST_SCALE = 2.0**-12
PAST_RESONANCE = (2.0, 2**0.5)  # times the step limit: the first that the atoms leave room for is tried
WORTH_PASSING = 1.1  # times the step limit, for a noisy field


def given_time_grid(timeline: Timeline, step: float) -> tuple[TimeGrid, list[str]]:
    """Steps of at most `step`, and shorter ones across brief features. A warning if they are too long to trust."""
    bounds = [
        np.array([min(step, ACROSS_FEATURES * own.feature_step) for own in segment]) for segment in timeline.intervals
    ]
    grid = timeline.time_grid(_favouring_brief(timeline, bounds))
    for segment, sizes in zip(timeline.intervals, grid.step_sizes, strict=True):
        for own, size in zip(segment, sizes, strict=True):
            if size > own.step:
                text = f"numerics.step is long: above {own.step:.2g}, {own.reason}, and the step check may miss it."
                may_split = timeline.modes.projected and not timeline.splits
                return grid, [text + " `numerics.stepper: split_step` may allow a longer one." * may_split]
    return grid, []


def first_time_grid(timeline: Timeline, tolerance: float, scale: float = 1.0) -> TimeGrid:
    """The longest steps that are worth trying, with `scale` times their limit."""
    # A large field's trial has no scatter to hide the start of a resonance, so it can go up to the limit.
    fraction = scale * (1.0 if timeline.modes.size >= LARGE_FIELD else FIRST_TRIAL)
    # A jump step's error in the vacuum is about the square of its loss, and the mean field cannot show it.
    bounds = [
        np.array([min(fraction * own.step, math.sqrt(tolerance) * own.linear_jump_time) for own in segment])
        for segment in timeline.intervals
    ]
    return timeline.time_grid(_favouring_brief(timeline, bounds))


def choose_time_grid(candidates: Sequence[Trials], tolerance: float) -> tuple[Trials, TimeGrid, list[str]]:
    """The stepper that meets the tolerance for the least work, its steps, and a warning if none did.

    Whichever would be cheapest if its next trial passed gets that trial, so no other is refined in vain.
    """
    searches = [_Search(own, tolerance) for own in candidates]
    while not (best := min(searches, key=lambda own: (max(own.worst, tolerance), own.cost))).is_done:
        best.advance()
    warning = (
        f"No step met numerics.tolerance: the relative change on halving it stays near {best.worst:.1g}. The cause may "
        "be chaos, rounding, or a sharp edge in a potential. Read the step errors, or set numerics.step."
    )
    return best.trials, best.grid, [warning] * (best.worst > tolerance)


class _Search:
    """For one stepper. `grid` is that of the next trial, and at the end the choice."""

    def __init__(self, trials: Trials, tolerance: float) -> None:
        self.trials, self.grid = trials, first_time_grid(trials.timeline, tolerance)
        self.worst, self.is_done = 0.0, False
        self._tolerance, self._longest, self._scale = tolerance, self.grid.step_sizes, 1.0
        self._pauses = self._run()

    @property
    def cost(self) -> float:
        return self.grid.total_steps * self.trials.timeline.step_cost

    def advance(self) -> None:
        self.is_done = next(self._pauses, True)

    def _run(self) -> Iterator[bool]:
        """Pauses whenever the step has changed."""
        trials = self.trials
        if may_stretch(trials.timeline, self.grid) and self._passes_against_longer_steps():
            return
        trials.longer = None
        if trials.timeline.representation.stochastic and not trials.needs_pilot:
            if self._passes_without_pilot():
                return
            trials.needs_pilot = True
        for mean_field in (True, False) if trials.needs_pilot else (False,):
            start, tolerance = self._scale, max(self._tolerance, self.worst)
            error = yield from self._refine(mean_field, tolerance)
            if error > tolerance and self.trials.stop_economising(mean_field):
                self._move(start)
                error = yield from self._refine(mean_field, tolerance)
            self.worst = max(self.worst, error)

    def _error(self, longer: TimeGrid | None = None) -> float:
        self.trials.longer = longer
        with suppress(DivergenceError):
            return self.trials.error(self.grid, False, ENOUGH * self._tolerance)
        return math.inf

    def _passes_without_pilot(self) -> bool:
        timeline = self.trials.timeline
        if (scale := _rounded(weak_resonance_scale(timeline, self._tolerance))) >= WORTH_PASSING:
            self.grid = first_time_grid(timeline, self._tolerance, scale)
        if self._error() <= ENOUGH * self._tolerance:
            return True
        self._move(1.0)
        return False

    def _passes_against_longer_steps(self) -> bool:
        enough = ENOUGH * self._tolerance
        if any(self._move_past_resonance(scale) for scale in PAST_RESONANCE):
            if (error := self._error(self.grid.stretched())) <= enough:
                return True
            if error < 0.01:  # a larger one may be a resonance, which says nothing of shorter steps
                return self._passes_when_shortened(error)
            self._move(1.0)
        return self._error(self.grid.stretched()) <= enough

    def _passes_when_shortened(self, error: float) -> bool:
        """A failed trial past the resonance is not lost: it shows which step will do, and may serve as its check."""
        first, failed = self._scale, self.grid
        scale = first * min(_rounded(math.sqrt(MARGIN * self._tolerance / error)), 2**-0.5)
        if scale < FIRST_TRIAL or not self._move_past_resonance(scale):
            self._move(float(np.clip(scale, 1 / 2, 1)))
        if self._error(failed if self._scale >= first / 2 else self.grid.stretched()) <= ENOUGH * self._tolerance:
            return True
        self._move(min(self._scale, 1.0))
        return False

    def _move_past_resonance(self, scale: float) -> bool:
        if grid := with_caps(self.trials.timeline, self._grid_at(scale)):
            self._scale, self.grid = scale, grid
        return bool(grid)

    def _move(self, scale: float) -> None:
        self._scale, self.grid = scale, self._grid_at(scale)

    def _grid_at(self, scale: float) -> TimeGrid:
        return self.trials.timeline.time_grid([scale * steps for steps in self._longest])

    def _lengthen(self, errors: dict[float, float], mean_field: bool, tolerance: float) -> float:
        """Near a resonance the error falls faster than its order says. One more trial may win that back."""
        *failed, (scale, error) = errors.items()
        is_noisy = self.trials.timeline.representation.stochastic
        if not (failed and is_noisy and 0 < error < tolerance / 2):
            return error
        way = math.log(MARGIN * tolerance / error) / math.log(failed[-1][1] / error)
        if (factor := _rounded((failed[-1][0] / scale) ** way)) >= WORTH_LENGTHENING[mean_field]:
            self._move(scale * factor)
            with suppress(DivergenceError):
                if (longer := self.trials.error(self.grid, mean_field, ENOUGH * tolerance)) <= ENOUGH * tolerance:
                    return longer
            self._move(scale)
        return error

    def _refine(self, mean_field: bool, tolerance: float) -> Generator[bool, None, float]:
        """Shortens the steps to meet the tolerance or, if the error stops falling, to the first near its floor."""
        errors: dict[float, float] = {}
        while True:
            scale = self._scale
            try:
                error = errors[scale] = self.trials.error(self.grid, mean_field, ENOUGH * tolerance)
            except DivergenceError:
                if scale < 2.0**-6:
                    raise
                self._move(scale / 2)
                yield False
                continue
            if error <= ENOUGH * tolerance:
                return self._lengthen(errors, mean_field, tolerance)
            # A small error that grows with the number of steps is rounding, which further trials would only confirm.
            if min(errors.values()) < error < 0.01 and self.trials.economises(mean_field):
                return max(error, math.nextafter(tolerance, 1))
            coarser = min((other for other in errors if other >= 2 * scale), default=None)
            stalled = coarser is not None and error > errors[coarser] * math.sqrt(scale / coarser)
            # A large error may just be far from converged.
            if (stalled and (error < 0.01 or scale < 1 / 16)) or scale < SMALLEST_SCALE:
                scale, error = next(item for item in errors.items() if item[1] <= 1.5 * min(errors.values()))
                self._move(scale)
                return error
            # It may also be a resonance, which ends abruptly. After two misses, move far enough to show a stall.
            least, most = 1 / 2 if error > 0.05 else 1 / 4, 0.9 if len(errors) <= 2 else 0.6
            factor = float(np.clip((MARGIN * tolerance / error) ** (1 / self.trials.timeline.order), least, most))
            self._move(scale * _rounded(factor))
            yield False


def _rounded(factor: float) -> float:
    """So that backends and precisions, whose errors differ in the last digits, take the same steps."""
    return 2 ** (math.floor(32 * math.log2(factor)) / 32)


def _favouring_brief(timeline: Timeline, bounds: list[np.ndarray]) -> list[np.ndarray]:
    """Shortens the steps of brief features further, so that their errors do not force a finer step throughout.

    If n steps there and N elsewhere err alike, the least work at second order has them (N / n)^(1/3) times as fine.
    """
    grid = timeline.time_grid(bounds)
    rows = [row for segment in grid.segments for row in segment]
    brief = sum(row.steps for row in rows if row.is_brief)
    factor = min(1.0, (brief / max(grid.total_steps - brief, 1)) ** (1 / 3))
    flags = ([row.is_brief for row in segment] for segment in grid.segments)
    return [
        np.where(own, factor * sizes, bound) for own, sizes, bound in zip(flags, grid.step_sizes, bounds, strict=True)
    ]
