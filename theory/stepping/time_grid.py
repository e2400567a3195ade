"""Every step of a sequence, as plain data from which any process takes the same ones."""

import hashlib
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import chain, repeat
from typing import Any, NamedTuple

import numpy as np

from ..statistics.significance import weighted_median
from .intervals import Interval

BRIEF = 8  # an interval whose steps are this many times shorter than the usual ones is a brief feature
MOST_EXTRA_WATCHES = 8
STEPS_IN_A_LOOK = 10  # that cost as much


class GridRow(NamedTuple):
    """One interval."""

    start: float
    length: float
    ends_in_sample: bool
    steps: int
    per_jump: int  # the steps that share one jump step
    watches: int  # the fewest looks in which accelerating atoms cannot cross the outermost modes unseen
    is_brief: bool


@dataclass(frozen=True)
class TimeGrid:
    segments: tuple[tuple[GridRow, ...], ...]
    split: int = 1  # into how many parts each of those steps is cut, to check it
    is_stretched: bool = field(default=False, repr=False)  # whether it checks a grid of shorter steps
    is_capped: bool = field(default=False, repr=False)  # whether it gives a result, from steps past the resonance
    is_unwatched: bool = field(default=False, repr=False)  # whether it only tries a step

    @classmethod
    def of(
        cls, intervals: Sequence[Sequence[Interval]], steps: Sequence[np.ndarray], units: Sequence[int]
    ) -> "TimeGrid":
        """The fewest steps within the bounds `steps`, in multiples of each segment's unit."""

        def row(own: Interval, step: float, unit: int, is_brief: bool) -> GridRow:
            count = unit * max(1, math.ceil(own.length / (unit * step) * (1 - 1e-9)))
            watches = min(math.ceil(own.length / own.acceleration_time), MOST_EXTRA_WATCHES)
            return GridRow(
                own.start,
                own.length,
                own.ends_in_sample,
                count,
                own.steps_per_jump(own.length / count),
                watches,
                is_brief,
            )

        parts = zip(intervals, steps, units, brief_intervals(intervals), strict=True)
        return cls(
            tuple(
                tuple(map(row, own, bounds.tolist(), repeat(unit), brief.tolist()))
                for own, bounds, unit, brief in parts
            )
        )

    def stretched(self) -> "TimeGrid":
        """Steps longer by at least a root of two. At second order, that changes a result by its own error."""
        longer = self._with_rows(lambda own: own._replace(steps=int(own.steps / 2**0.5)))
        return replace(longer, is_stretched=True, is_capped=False)

    def times_as_fine(self, other: "TimeGrid") -> float:
        """In the interval where the two differ least."""
        pairs = zip(chain(*self.segments), chain(*other.segments), strict=True)
        return min(own.steps / theirs.steps for own, theirs in pairs)

    def without_extra_watches(self) -> "TimeGrid":
        return self._with_rows(lambda own: own._replace(watches=0))

    def for_trial(self) -> "TimeGrid":
        """Unwatched, if the looks would cost more than the steps. The step may well fail, and the looks be wasted."""
        looks = sum(row.watches for row in chain(*self.segments))
        return replace(self, is_unwatched=STEPS_IN_A_LOOK * looks > self.total_steps)

    def _with_rows(self, changed: Callable[[GridRow], GridRow]) -> "TimeGrid":
        return replace(self, segments=tuple(tuple(map(changed, rows)) for rows in self.segments))

    @cached_property
    def total_steps(self) -> int:
        return self.split * sum(row.steps for rows in self.segments for row in rows)

    @property
    def step_sizes(self) -> list[np.ndarray]:
        return [np.array([row.length / row.steps for row in rows]) for rows in self.segments]

    @cached_property
    def digest(self) -> str:
        """Part of the names of stored blocks. Equal steps throughout each segment keep their released spelling."""
        kinds = [{(row.steps, row.per_jump, row.ends_in_sample) for row in rows} for rows in self.segments]
        spelling: Any = self
        if self.split == 1 and all(len(own) == 1 for own in kinds):
            spelling = (
                tuple(rows[0].steps for rows in self.segments),
                tuple(rows[0].per_jump for rows in self.segments),
                False,
            )
        kind = "stretched" * self.is_stretched + "with caps" * self.is_capped + "unwatched" * self.is_unwatched
        return hashlib.sha256((repr(spelling) + kind).encode()).hexdigest()[:16]


def brief_intervals(intervals: Sequence[Sequence[Interval]]) -> list[np.ndarray]:
    """Which of each segment's intervals are far shorter, or need far shorter steps, than most of the time does."""
    if not intervals:
        return []
    lengths = [np.array([own.length for own in segment]) for segment in intervals]
    steps = [np.array([min(own.step, own.length) for own in segment]) for segment in intervals]
    usual = weighted_median(np.concatenate(steps), np.concatenate(lengths))
    return [own < usual / BRIEF for own in steps]
