"""`precision: auto`: when single precision is tried, and whether its rounding was small enough."""

import math
from dataclasses import replace

import numpy as np

from ....theory.observables.recording import Block
from ... import Artifact
from ..course import Course
from ..records import as_block
from ..settings import FEWEST_IN_SINGLE, LEAST_SINGLE_WORK, EvolutionSettings
from .error import standard_scales
from .ladder import Method
from .trials import Trials

MOST_ATOMS = 1e9  # the rounding of their number is then 0.2% of its shot noise before any step is taken
LEAST_TOLERANCE = 1e-4  # for a mean field that only checks the step, and is not compared, to run in single precision
OF_TOLERANCE, OF_SAMPLING_ERROR = 0.1, 0.25  # the most that rounding may be


def first_precisions(trials: Trials, method: Method) -> Method:
    settings, course = trials.settings, trials.ladder(method.splits).course
    if settings.plan.precision != "auto":
        return replace(method, precision=settings.plan.precision, mean_field_precision=settings.plan.precision)
    mean, work = course.equations.distribution.mean, settings.trajectories * trials.steps(method) * course.values
    if work < LEAST_SINGLE_WORK or np.vdot(mean, mean).real > MOST_ATOMS:
        return method
    # A mean field has no sampling error for rounding to be well below.
    if trials.is_noisy and settings.trajectories >= FEWEST_IN_SINGLE:
        method = replace(method, precision="single")
    return replace(method, mean_field_precision="single") if (settings.tolerance or 0) >= LEAST_TOLERANCE else method


def rounding_errors(course: Course, state: Artifact, settings: EvolutionSettings) -> np.ndarray | None:
    """By each sample, how far rounding moves a trajectory, over the spread between them. None if that is too far.

    `state` is that of the first block. The differences in its windows are added up as if none cancelled.
    """
    block, standard = as_block(state), course.equations.standard
    if not all(np.isfinite(values).all() for values in (block.each | block.means | block.squares).values()):
        return None
    times, windows = course.plan.times * (1 - 1e-12), np.array(state["windows"])
    ends = np.searchsorted(course.plan.times, windows[:, 0] * (1 - 1e-12)).clip(max=len(times) - 1)
    counts = np.cumsum([len(recording.probes) for recording in standard.values()])
    changes = dict(zip(standard, np.split(windows[:, 1:], counts[:-1], axis=1), strict=True))

    def summed(name: str, scales: np.ndarray) -> np.ndarray:
        return np.cumsum(changes[name] / np.where(scales[ends] > 0, scales[ends], np.inf), axis=0)

    with np.errstate(all="ignore"):
        scales = standard_scales(course.modes, course.equations.representation, block)
        relative = np.max([summed(name, scale).max() for name, scale in scales.items()])
        in_spreads = (summed(name, _spread(block, name)) for name in changes)
        worst = np.max([np.sqrt(np.square(sums).mean(axis=1)) for sums in in_spreads], axis=0)
    is_accurate = relative <= OF_TOLERANCE * (settings.tolerance or 0)
    if is_accurate and worst[-1] * math.sqrt(settings.trajectories) <= OF_SAMPLING_ERROR:
        return worst[np.searchsorted(windows[:, 0], times).clip(max=len(worst) - 1)]
    return None


def _spread(block: Block, name: str) -> np.ndarray:
    """A pair of trajectories may well agree by chance, so it is credited with at least half the relative shot noise."""
    values = block.each[name]
    spread = values.std(axis=0, ddof=1)
    if len(values) >= FEWEST_IN_SINGLE:
        return spread
    return np.maximum(spread, np.abs(values).max(axis=(0, 1)) / (2 * np.sqrt(block.each["overlap"][:, 0].max())))
