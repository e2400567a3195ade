"""`precision: auto`: whether single precision will do, by running one trajectory in both.

Chaos would soon part the two, as it parts any two trajectories, and that is no error of the ensemble. So they are
compared over short windows, and put together again after each. The differences are added up as if none cancelled.
"""

import math
import time
from collections.abc import Callable
from itertools import islice

import numpy as np

from ...backends.protocol import Ensemble
from ...theory.observables.recording import Block
from ...theory.stepping.imprints import InstantOperation
from ...theory.stepping.time_grid import TimeGrid
from .. import Artifact
from .comparison import standard_scales
from .timeline import Advance, Timeline

BOTH = "both"  # as the precision of that run
WINDOWS = 32
LEAST_WORK = 2**24  # trajectories x steps x values: below this, single precision cannot repay the comparison
FEWEST_TRAJECTORIES = 4
MOST_ATOMS = 1e9  # the rounding of their number is then 0.2% of its shot noise before any step is taken
LEAST_TOLERANCE = 1e-4  # for a mean field that only checks the step, and is not compared, to run in single precision
OF_TOLERANCE, OF_SAMPLING_ERROR = 0.1, 0.25  # the most that rounding may be


def may_use_single(timeline: Timeline, work: float) -> bool:
    return work >= LEAST_WORK and np.vdot(mean := timeline.distribution.mean, mean).real <= MOST_ATOMS


def compare_precisions(
    timeline: Timeline,
    single: Ensemble,
    double: Ensemble,
    grid: TimeGrid,
    state: Artifact,
    deadline: float,
    report: Callable[[int], None],
) -> Artifact:
    """Like a block's propagation. "windows" gains the time and the differences of the standard records of each."""
    windows, probes = (
        list(state.get("windows", [])),
        [own for record in timeline.standard.values() for own in record.probes],
    )
    double.start(0, 1, state["amplitudes"])
    single.start(0, 1, double.amplitudes())
    for operation in islice(timeline.operations(grid), state["move"], None):
        state["move"] += 1
        if isinstance(operation, InstantOperation):
            single.apply(operation)
            double.apply(operation)
        if not isinstance(operation, Advance):
            continue
        single.advance(operation.dynamics, operation.steps)
        double.advance(operation.dynamics, operation.steps)
        before, state["steps"] = state["steps"], state["steps"] + len(operation.steps)
        report(state["steps"])
        if before * WINDOWS // grid.total_steps < state["steps"] * WINDOWS // grid.total_steps:
            with np.errstate(all="ignore"):
                changes = np.subtract(*(own.measure(probes, operation.steps.stop) for own in (single, double)))
            windows.append([operation.steps.stop, *np.abs(changes).ravel().tolist()])
            amplitudes = double.amplitudes()
            if time.monotonic() > deadline:
                return state | {"windows": windows, "amplitudes": amplitudes}
            single.start(0, 1, amplitudes)
    return state | {"windows": windows, "amplitudes": None, "finished": True}


def rounding_errors(
    timeline: Timeline, compared: Artifact, sample: Block, tolerance: float, trajectories: int
) -> np.ndarray | None:
    """By each sample, how far rounding moves a trajectory, over the spread between them. None if that is too far.

    `sample` holds a few trajectories in single precision, which show that spread.
    """
    if not all(np.isfinite(own).all() for own in (sample.each | sample.means | sample.squares).values()):
        return None
    times, windows = timeline.plan.times, np.array(compared["windows"])
    ends = np.searchsorted(times, windows[:, 0] * (1 - 1e-12)).clip(max=len(times) - 1)
    counts = np.cumsum([len(own.probes) for own in timeline.standard.values()])
    changes = dict(zip(timeline.standard, np.split(windows[:, 1:], counts[:-1], axis=1), strict=True))

    def summed(name: str, scales: np.ndarray) -> np.ndarray:
        return np.cumsum(changes[name] / np.where(scales[ends] > 0, scales[ends], np.inf), axis=0)

    with np.errstate(all="ignore"):
        scales = standard_scales(timeline.modes, timeline.representation, True, sample)
        relative = np.max([summed(name, own).max() for name, own in scales])
        in_spreads = (summed(name, sample.each[name].std(axis=0, ddof=1)) for name in changes)
        worst = np.max([np.sqrt(np.square(own).mean(axis=1)) for own in in_spreads], axis=0)
    if relative <= OF_TOLERANCE * tolerance and worst[-1] * math.sqrt(trajectories) <= OF_SAMPLING_ERROR:
        return worst[np.searchsorted(windows[:, 0], times * (1 - 1e-12)).clip(max=len(worst) - 1)]
    return None
