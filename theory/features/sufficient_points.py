"""How many `points` a lattice needs for the formulas that alias on it."""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ...specs.experiment import AXES, variables
from ..basis.modes import Modes
from ..basis.refinement import embedded, grown
from .aliasing import ActingFormula, aliasing_error, has_walls
from .breakpoints import JUMPS, switches
from .in_space import FINE_POINTS, feature_counts

FACTORS = (1.5, 2, 3, 4, 6, 8, 12, 16, 24, 32, 48, 64, 96)
MARGIN = 0.5  # of the tolerance: the state on the finer lattice is not quite the one that was seen


class Aliased(NamedTuple):
    error: float
    formula: ActingFormula
    amplitudes: np.ndarray | None  # on which it acts; None for a profile

    def error_on(self, finer: Modes, modes: Modes) -> float:
        """With the same state, which lacks the detail that only a finer lattice would give it."""
        if has_walls(modes, self.formula):
            # That state would reach into the wall, which is out of place by a fraction of a cell.
            return self.error * max(modes.points[axis] / finer.points[axis] for axis in self.axes)
        shapes = tuple(shape._replace(grid=finer.position_grid) for shape in self.formula.shapes)
        state = None if self.amplitudes is None else embedded(self.amplitudes, modes, finer)
        return aliasing_error(finer, replace(self.formula, shapes=shapes), state)

    @property
    def axes(self) -> set[int]:
        return {AXES.index(name) for shape in self.formula.shapes for name in variables(shape.formula) & set(AXES)}

    @property
    def jumps(self) -> bool:
        formulas = [shape.formula for shape in self.formula.shapes]
        return any(switches(formulas, axis, JUMPS) for axis in AXES)

    def sharp_axes(self, modes: Modes) -> set[int]:
        """Those along which it has more features than the lattice has points."""
        counts = [feature_counts(shape.formula, modes.position_grid) for shape in self.formula.shapes]
        return set(np.flatnonzero(np.max(counts, axis=0) > modes.points).tolist())


def sufficient_points(
    modes: Modes,
    cases: Sequence[Aliased],
    axes: Mapping[int, bool],
    tolerance: float,
    recoil: np.ndarray | float,
    holds: Callable[[Modes], bool],
) -> tuple[int, ...] | None:
    """More `points` along `axes`, with which a lattice meets the tolerance in every case and `holds` besides.

    None if no affordable number does. An axis that is marked False is left as it is, if that will do. `recoil` is the
    wave number along each axis by which the true states may lie beyond those that were seen.
    """

    def meets(points: Sequence[int], share: float) -> bool:
        finer = modes.with_points(points)
        return all(case.error_on(finer, modes) <= share * tolerance for case in cases)

    def will_do(points: Sequence[int]) -> bool:
        return meets(points, MARGIN) and holds(modes.with_points(points))

    further = recoil * modes.box / np.pi
    least = None if cases else modes.points
    for points in _candidates(modes, set(axes)):
        # The first size that would do is passed over, for the sake of the detail that the states lack.
        if least is None:
            least = np.add(points, further) if meets(points, 1.0) else None
        elif all(points[axis] >= least[axis] for axis in axes) and will_do(points):
            for axis in sorted(axis for axis, is_sharp in axes.items() if not is_sharp):
                fewer = (*points[:axis], int(modes.points[axis]), *points[axis + 1 :])
                if further[axis] < 1 and fewer != tuple(modes.points) and will_do(fewer):
                    points = fewer
            return points
    return None


def _candidates(modes: Modes, axes: set[int]) -> Iterator[tuple[int, ...]]:
    """Up to the first that is too large for the formulas to be evaluated on a much finer grid."""
    for factor in FACTORS:
        points = grown(modes, axes, factor)
        yield points
        if math.prod(points) * 2**modes.dimensions > FINE_POINTS / 2:
            return
