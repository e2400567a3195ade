"""`precision: auto`: whether single precision will do, by running one trajectory in both.

Chaos would soon part the two, as it parts any two trajectories, and that is no error of the ensemble. So they are
compared over short windows, and put together again after each. The differences are added up as if none cancelled.
Under one constant equation rounding goes on at a steady rate, so a long run is compared for a part of the time only.
"""

import math

import numpy as np

from ...backends.protocol import Ensemble
from ...theory.observables.recording import Block
from ...theory.stepping.imprints import InstantOperation
from .. import Artifact
from .comparison import standard_scales
from .records import as_block
from .timeline import Advance, Timeline

WINDOWS = 32
SAMPLED_WORK, SAMPLING = 2**23, 4  # from so many steps x values on, one window stands for this many
LEAST_WORK = 2**24  # trajectories x steps x values: below this, single precision cannot repay the comparison
FEWEST_TRAJECTORIES = 4
MOST_ATOMS = 1e9  # the rounding of their number is then 0.2% of its shot noise before any step is taken
LEAST_TOLERANCE = 1e-4  # for a mean field that only checks the step, and is not compared, to run in single precision
OF_TOLERANCE, OF_SAMPLING_ERROR = 0.1, 0.25  # the most that rounding may be


def may_use_single(timeline: Timeline, work: float) -> bool:
    return work >= LEAST_WORK and np.vdot(mean := timeline.distribution.mean, mean).real <= MOST_ATOMS


class Twin:
    """Follows the first trajectory of a block, in double precision.

    `windows` holds, for each, its end and then the differences in the standard records.
    """

    def __init__(
        self, timeline: Timeline, single: Ensemble, double: Ensemble, state: Artifact, total_steps: int
    ) -> None:
        self._single, self._double, self._total = single, double, total_steps
        self._probes = [probe for record in timeline.standard.values() for probe in record.probes]
        self._windows = list(state.get("windows", []))
        self._is_sampled = total_steps * timeline.values >= SAMPLED_WORK and timeline.is_steady
        # The steps after which it joined the block or, if it rests, past which it may not.
        self._mark, self._rests = state.get("twin_rest", (state["steps"], False))
        saved = state.get("twin")
        double.start(0, 1, single.amplitudes()[:1] if saved is None else saved)

    def apply(self, operation: InstantOperation) -> None:
        """Before the block does."""
        self._wake()
        self._double.apply(operation)

    def catch_up(self, operation: Advance, steps_before: int) -> None:
        """Before the block takes these steps."""
        if self._rests and steps_before + len(operation.steps) > self._mark:
            self._mark = steps_before
            self._wake()

    def advance(self, operation: Advance, steps_before: int) -> None:
        """After the block has taken these steps."""
        if self._rests:
            return
        self._double.advance(operation.dynamics, operation.steps)
        first, last = (WINDOWS * own // self._total for own in (steps_before, steps_before + len(operation.steps)))
        if first < last:
            single, double = (np.array(own.measure(self._probes, 0.0))[:, 0] for own in (self._single, self._double))
            followed = steps_before + len(operation.steps) - self._mark
            covered = min(followed * (SAMPLING if self._is_sampled else 1), self._total - self._mark)
            with np.errstate(all="ignore"):
                self._windows.append([operation.steps.stop, *(np.abs(single - double) * covered / followed).tolist()])
            self._mark, self._rests = self._mark + covered, True

    def _wake(self) -> None:
        if self._rests:
            self._double.start(0, 1, self._single.amplitudes()[:1])
        self._rests = False

    def saved(self, finished: bool) -> Artifact:
        amplitudes = None if finished or self._rests else self._double.amplitudes()
        return {"windows": self._windows, "twin": amplitudes, "twin_rest": [self._mark, self._rests]}


def rounding_errors(timeline: Timeline, part: Artifact, tolerance: float, trajectories: int) -> np.ndarray | None:
    """By each sample, how far rounding moves a trajectory, over the spread between them. None if that is too far.

    `part` is the block that had a twin, whose few trajectories show that spread.
    """
    sample = as_block(part)
    if not all(np.isfinite(own).all() for own in (sample.each | sample.means | sample.squares).values()):
        return None
    times, windows = timeline.plan.times, np.array(part["windows"])
    ends = np.searchsorted(times, windows[:, 0] * (1 - 1e-12)).clip(max=len(times) - 1)
    counts = np.cumsum([len(own.probes) for own in timeline.standard.values()])
    changes = dict(zip(timeline.standard, np.split(windows[:, 1:], counts[:-1], axis=1), strict=True))

    def summed(name: str, scales: np.ndarray) -> np.ndarray:
        return np.cumsum(changes[name] / np.where(scales[ends] > 0, scales[ends], np.inf), axis=0)

    with np.errstate(all="ignore"):
        scales = standard_scales(timeline.modes, timeline.representation, True, sample)
        relative = np.max([summed(name, own).max() for name, own in scales])
        in_spreads = (summed(name, _spread(sample, name)) for name in changes)
        worst = np.max([np.sqrt(np.square(own).mean(axis=1)) for own in in_spreads], axis=0)
    if relative <= OF_TOLERANCE * tolerance and worst[-1] * math.sqrt(trajectories) <= OF_SAMPLING_ERROR:
        return worst[np.searchsorted(windows[:, 0], times * (1 - 1e-12)).clip(max=len(worst) - 1)]
    return None


def _spread(sample: Block, name: str) -> np.ndarray:
    """A pair of trajectories may well agree by chance, so it is credited with at least half the relative shot noise."""
    values = sample.each[name]
    atoms = sample.each["overlap"][:, 0].max()
    least = np.abs(values).max(axis=(0, 1)) / (2 * np.sqrt(atoms)) * (len(values) < FEWEST_TRAJECTORIES)
    return np.maximum(values.std(axis=0, ddof=1), least)
