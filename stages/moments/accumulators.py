"""Streaming blocks of trajectories into an observable's value, its sampling error and its step error."""

from dataclasses import dataclass

import numpy as np

from ...theory.observables.chunks import Chunk, Chunker
from ...theory.observables.estimator import Estimator, Formula, Profile
from ...theory.statistics.jackknife import GroupSums, Pool, Statistics, group_bounds, standard_error
from ...theory.statistics.significance import mean_deficit, normal_threshold
from ..evolution.records import Block

MOST_GROUPS, FEWEST_GROUPS = 128, 16  # an error bar from G groups is itself uncertain by 1 / sqrt(2 (G - 1))
GROUP_VALUES = 1 << 22  # fewer groups where their sums would hold more numbers than this
DIVISOR_ERRORS = 4.0  # a divisor within this many standard errors of zero counts as zero


@dataclass(frozen=True)
class Estimate:
    """Arrays are (sample, ...). NaN stands for what too few trajectories cannot give."""

    value: np.ndarray
    stderr: np.ndarray
    scale: float  # what a step error is compared with
    undefined: np.ndarray  # (sample,): where the value is a ratio over nothing
    negative: np.ndarray  # (sample,): where something that cannot be negative is so beyond doubt
    unresolved: np.ndarray  # (sample,): where something that must be positive is negative at all
    complete: bool  # whether there were enough trajectories for both the value and its error


@dataclass(frozen=True)
class StepChange:
    """What halving the step does to the value, and the standard error of that from the few trajectories checked."""

    change: np.ndarray
    scatter: np.ndarray
    count: int


class FeatureTally:
    def __init__(self, estimator: Estimator, count: int, wigner: bool) -> None:
        self._estimator, self._count, self._wigner = estimator, count, wigner
        self._started: tuple[Chunker, GroupSums] | None = None

    def add(self, block: Block) -> None:
        chunker, sums = self._started = self._started or self._start(block)
        for chunk in chunker.split(block):
            sums.add(chunk.group, self._estimator.features(chunk))

    def _start(self, block: Block) -> tuple[Chunker, GroupSums]:
        estimator = self._estimator
        only: Chunk = next(Chunker(estimator.records, np.array([0, 1])).split(block))
        first = estimator.features(only)[0]
        values = first.size * (1 + first.shape[1] * estimator.covariance)
        bounds = group_bounds(self._count, min(MOST_GROUPS, max(FEWEST_GROUPS, GROUP_VALUES // values)))
        return Chunker(estimator.records, bounds), GroupSums(first, len(bounds) - 1, estimator.covariance)

    @property
    def sums(self) -> GroupSums:
        assert self._started
        return self._started[1]

    def _enough(self, spare: int = 0) -> bool:
        """Whether there are the trajectories for a value, and some to spare. A mean field needs only its one."""
        return not self._wigner or self._count >= 1 + self._estimator.covariance + spare

    def with_error(self, formula: Formula) -> tuple[np.ndarray, np.ndarray]:
        value = formula(self.sums.whole())[0]
        if self._wigner and self._enough(spare=1):
            return value, standard_error(formula(self.sums.replicates()), self.sums.sizes)
        return value, np.full(value.shape, np.nan if self._wigner else 0.0)

    def estimate(self) -> Estimate:
        estimator, whole = self._estimator, self.sums.whole()
        value, stderr = self.with_error(estimator.value)
        undefined, negative, unresolved = np.zeros((3, len(value)), bool)
        if not self._enough():
            return Estimate(np.full(value.shape, np.nan), stderr, 0.0, undefined, negative, unresolved, False)
        if estimator.divisor:
            divisor, error = self.with_error(estimator.divisor)
            undefined = divisor <= np.fmax(DIVISOR_ERRORS * error, 1e-20 * divisor.max())
        if estimator.nonnegative and self._wigner:
            test = estimator.nonnegative
            quantity, error = self.with_error(lambda statistics: test(statistics)[0])
            negative = _negative(quantity, error, test(whole)[1][0]) & ~undefined
            unresolved = (quantity < 0) & ~undefined & estimator.positive
        least = estimator.least_scale
        least = _largest(least(whole)[0][~undefined]) if callable(least) else least
        scale = max(least, _largest(value[~undefined]))
        return Estimate(value, stderr, scale, undefined, negative, unresolved, self._enough(spare=1))

    def step_change(self, coarse: Block, fine: Block) -> StepChange:
        """The whole ensemble's statistics are shifted as those of the checked trajectories are."""
        before, after = (FeatureTally(self._estimator, coarse.stop, self._wigner) for _ in range(2))
        before.add(coarse)
        after.add(fine)
        whole = self.sums.whole()

        def shifted(start: Statistics, end: Statistics) -> np.ndarray:
            return self._estimator.value(whole.shifted(start, end))

        change = shifted(before.sums.whole(), after.sums.whole())[0] - self._estimator.value(whole)[0]
        scatter = np.zeros(change.shape)
        if coarse.stop > 1:
            scatter = standard_error(shifted(before.sums.replicates(), after.sums.replicates()), before.sums.sizes)
        known = self._enough() and before._enough()
        return StepChange(change if known else np.full(change.shape, np.nan), scatter, coarse.stop)


class ProfileTally:
    def __init__(self, profile: Profile, wigner: bool) -> None:
        self._profile, self._wigner = profile, wigner
        self._pool = Pool()

    def add(self, block: Block) -> None:
        name = self._profile.record
        self._pool.add(block.stop - block.start, block.means[name], block.squares[name])

    def _mean_and_spread(self) -> tuple[np.ndarray, np.ndarray]:
        return self._profile.arrange(np.asarray(self._pool.mean)), self._profile.arrange(self._pool.spread)

    def estimate(self) -> Estimate:
        (value, spread), count = self._mean_and_spread(), self._pool.count
        complete = count > 1 or not self._wigner
        stderr = spread / np.sqrt(count) if complete else np.full(value.shape, np.nan)
        undefined, negative, unresolved = np.zeros((3, len(value)), bool)
        if self._profile.vacuum_spread is not None and self._wigner:
            negative = _negative(value, stderr, mean_deficit(value, self._profile.vacuum_spread, count))
        return Estimate(
            value, stderr, max(self._profile.least_scale, _largest(value)), undefined, negative, unresolved, complete
        )

    def step_change(self, coarse: Block, fine: Block) -> StepChange:
        """Pooling has lost the pairs of trajectories, so their scatter is judged from the change in the spread.

        Where pairs differ at random by e, the mean and the spread of S of them both move by about e / sqrt(S).
        Trajectories that have parted stay apart, hence the running maximum over time.
        """
        tallies = [ProfileTally(self._profile, self._wigner) for _ in range(2)]
        for tally, block in zip(tallies, (coarse, fine), strict=True):
            tally.add(block)
        (mean, spread), (fine_mean, fine_spread) = (tally._mean_and_spread() for tally in tallies)
        points, larger = tuple(range(1, mean.ndim)), np.maximum(spread, fine_spread)
        moved, total = (np.sum(array**2, axis=points, keepdims=True) for array in (fine_spread - spread, larger))
        parted = np.maximum.accumulate(np.sqrt(2 * moved / np.where(total > 0, total, 1.0)))
        return StepChange(fine_mean - mean, parted * larger, coarse.stop)


def _largest(values: np.ndarray) -> float:
    return float(np.abs(values[np.isfinite(values)]).max(initial=0.0))


def _negative(quantity: np.ndarray, stderr: np.ndarray, deficit: np.ndarray) -> np.ndarray:
    """The samples with a value below zero by more than its own error, the vacuum's noise and rounding can explain."""
    threshold = normal_threshold(quantity.size)
    below = (deficit > threshold) & (quantity < -np.fmax(threshold * stderr, 1e-12 * _largest(quantity)))
    return below.reshape(len(below), -1).any(axis=1)
