"""When a run compares its formulas with the grid."""

from dataclasses import dataclass

import numpy as np

from ...theory.equations.master_equation import MasterEquation
from ...theory.features.resolution import scatter
from ...theory.stepping.step_limits import StepLimits

INSPECTED_VALUES = 2**19  # of the states on which that is done, for which they are downloaded


@dataclass(frozen=True)
class Inspection:
    """A comparison of the formulas with the grid, as they are at `time` and acting for `duration`."""

    equation: MasterEquation
    time: float
    duration: float


def inspections(equation: MasterEquation, limits: StepLimits, segments: int) -> list[Inspection]:
    """Evenly through one of so many segments, in its features, and just before its jumps, when a pulse has acted."""

    looks = int(np.clip(INSPECTED_VALUES / equation.modes.size / segments, 2, 16))
    edges, lengths = limits.edges, np.diff(limits.edges)
    before_jumps = np.flatnonzero(np.isin(edges[1:], limits.breakpoints))
    cells = np.concatenate(
        [scatter(2 * looks, len(lengths)), before_jumps[scatter(looks, len(before_jumps))], np.argsort(lengths)[:2]]
    )
    even = edges[0] + (edges[-1] - edges[0]) * (np.arange(1, looks + 1) - 0.01) / looks
    times = np.unique(np.concatenate([even, edges[cells + 1] - 0.01 * lengths[cells]]))
    # A formula lasts about as long as all the cells that are no longer than its own.
    spans = lengths[np.clip(np.searchsorted(edges, times) - 1, 0, len(lengths) - 1)]
    return [
        Inspection(equation, time, float(lengths[lengths < 3 * span].sum()))
        for time, span in zip(times.tolist(), spans, strict=True)
    ]
