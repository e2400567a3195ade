"""The runs of one stepper at a time grid: the trajectories, and those that check their step and their rounding."""

from dataclasses import replace

import numpy as np

from ...theory.errors import RunError
from ...theory.stepping.time_grid import TimeGrid
from ...theory.stepping.time_steps import LARGE_FIELD
from .blocks import Blocks, Span
from .comparison import relative_change
from .precision import FEWEST_TRAJECTORIES, LEAST_TOLERANCE, may_use_single, rounding_errors
from .propagation import Prepared, Variant
from .recorder import FEWEST_CHECKED, LARGE_CHECKED, check_size
from .records import as_block, error_factor
from .settings import EvolutionSettings
from .timeline import MANY_SAMPLES

MOST_STEPS = 2**32 - 1  # a step's number is one word of the random counter
ON_TRIAL = "trying"  # begins the report of a step that may well be shortened


class Trials:
    def __init__(self, settings: EvolutionSettings, prepared: Prepared, blocks: Blocks, splits: bool | None) -> None:
        self._settings, self._prepared, self._blocks, self._splits = settings, prepared, blocks, splits
        self.timeline = prepared.timeline(splits=splits)
        self._is_noisy, self._checked = self.timeline.representation.stochastic, check_size(self.timeline)
        if settings.step is not None and settings.trajectories < FEWEST_CHECKED:
            self._checked = min(self._checked, settings.trajectories)
        # Few trajectories of a large field agree with each other. If they meet the tolerance as they stand, the mean
        # field has nothing to add.
        self.needs_pilot = self._is_noisy and (self._checked > LARGE_CHECKED or settings.step is not None)
        self.precision = self._pilot_precision = settings.plan.precision
        self.longer: TimeGrid | None = None  # the steps of the check, if they are not the usual shorter ones
        self.rounding: np.ndarray | None = None  # of `precision.rounding_errors`, where `auto` took single precision

    def error(self, grid: TimeGrid, mean_field: bool, enough: float) -> float:
        """The relative step error of the trajectories, or of their mean field. It stops at any beyond `enough`."""
        self._open_precision(grid)
        if not mean_field:
            self.settle_precision(grid)
        coarse, *finer = self.checks(grid, mean_field)
        timeline, error = self._prepared.timeline(mean_field, self._splits), 0.0
        if mean_field and not timeline.is_cheap(grid):
            coarse = replace(coarse, grid=grid.for_trial())
        for fine in finer:
            if error <= enough:
                self._finish([fine, coarse], grid)
                before, after = (as_block(self._blocks.read(own)) for own in (coarse, fine))
                change = relative_change(
                    timeline, self._settings.watch_shape, before, after, strict=not self.needs_pilot
                )
                error = max(error, change * error_factor(fine.grid.split, self.timeline.order, self.stretch(grid)))
        return error

    def stretch(self, grid: TimeGrid) -> float | None:
        """How much longer the steps of the check are, if they are."""
        return grid.times_as_fine(self.longer) if self.longer else None

    def economises(self, mean_field: bool) -> bool:
        """Whether `auto` has any runs of the mean field in single precision."""
        in_single = self._settings.plan.precision == "auto" and self._pilot_precision == "single"
        return in_single and (mean_field or not self._is_noisy)

    def stop_economising(self, mean_field: bool) -> bool:
        if changes := self.economises(mean_field):
            self._pilot_precision = "double"
        return changes

    def settle_precision(self, grid: TimeGrid) -> None:
        """With `auto`, single precision stays only if it passes the comparison with double on this grid."""
        self._open_precision(grid)
        if not (spans := self.comparison(grid)):
            return
        self._finish(spans, grid)
        tolerance, trajectories = self._settings.tolerance or 0.0, self._settings.trajectories
        self.rounding = rounding_errors(self.timeline, self._blocks.read(*spans), tolerance, trajectories)
        if self.rounding is None:
            self.precision = "double"

    def checks(self, grid: TimeGrid, mean_field: bool) -> list[Span]:
        """The first trajectories at the step and at another, the longer first.

        That is usually a half. A mean field gets a third too, where chance may deceive.
        """
        timeline, has_scatter = self.timeline, self._is_noisy and not mean_field
        needs_third = len(timeline.plan.times) <= MANY_SAMPLES or timeline.is_cheap(grid)
        splits = (2, 3) if needs_third and grid.total_steps and not has_scatter else (2,)
        count, finer = (self._checked, self.precision) if has_scatter else (1, self._pilot_precision)
        first = self._span(grid, count, finer if mean_field else self.precision, mean_field)
        if self.longer:  # which, if it is not stretched, is a trial that has been run
            return [self._span(self.longer, count, finer if self.longer.is_stretched else self.precision), first]
        # In a gas that keeps its trap, the mean field's frequent looks at accelerating atoms serve for these too.
        is_calm = self._settings.step is None and not (self._settings.is_stirred or timeline.modes.projected)
        if has_scatter and self.needs_pilot and is_calm and timeline.modes.size < LARGE_FIELD:
            grid = grid.without_extra_watches()
        return [first, *(self._span(replace(grid, split=split), count, finer, mean_field) for split in splits)]

    def comparison(self, grid: TimeGrid) -> list[Span]:
        """The block whose first trajectory has a twin in double precision, if there is one."""
        if (self._settings.plan.precision, self.precision) != ("auto", "single"):
            return []
        return [self._span(grid, self._checked, "single")]

    def trajectories(self, grid: TimeGrid) -> list[Span]:
        settings = self._settings
        has_first = settings.check_step or settings.step is None or self.comparison(grid)
        return self._blocks.cover(
            self._span(grid, self._checked * bool(has_first), self.precision), settings.trajectories
        )

    def final_checks(self, grid: TimeGrid) -> tuple[list[Span], list[Span]]:
        """What the results need of the trajectories' checks, and of the mean field's."""
        settings, pilot = self._settings, self.checks(grid, True) if self._is_noisy else []
        if settings.check_step:
            return self.checks(grid, False), pilot if self.needs_pilot else pilot[: self.timeline.has_shapes]
        return [], pilot[:1] if settings.is_stirred and self.timeline.modes.dimensions else []

    def _finish(self, needed: list[Span], grid: TimeGrid) -> None:
        """Meanwhile, idle cores go on with what this grid needs if it passes."""
        check, pilot = self.final_checks(grid)
        later = [*pilot, *self.comparison(grid), *check[::-1], *self.trajectories(grid)]
        # What the mean field has passed seldom fails later.
        is_open = self._settings.step is None and (needed[0].variant.mean_field or not self.needs_pilot)
        self._blocks.finish(needed, f"{ON_TRIAL if is_open else 'checking'} {grid.total_steps} steps", later)

    def _open_precision(self, grid: TimeGrid) -> None:
        if self.precision != "auto":
            return
        settings, timeline = self._settings, self.timeline
        may = may_use_single(timeline, settings.trajectories * grid.total_steps * timeline.values)
        # A mean field has no sampling error for rounding to be well below.
        self.precision = (
            "single" if may and self._is_noisy and settings.trajectories >= FEWEST_TRAJECTORIES else "double"
        )
        self._pilot_precision = "single" if may and (settings.tolerance or 0) >= LEAST_TOLERANCE else "double"

    def _span(self, grid: TimeGrid, count: int, precision: str, mean_field: bool = False) -> Span:
        if grid.total_steps > MOST_STEPS * grid.split:
            intervals = (own for segment in self.timeline.intervals for own in segment)
            raise RunError(
                f"The sequence would take {grid.total_steps:.2g} steps (with long ones, "
                f"{min(intervals, key=lambda own: own.step).reason}). "
                "Set a longer numerics.step, or give the energies and couplings in a rotating frame."
            )
        return Span(Variant(precision, mean_field, self._splits), grid, 0, count)
