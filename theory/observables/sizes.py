"""How many numbers an observable's records hold at each sample, worked out without making them."""

import math
from typing import NamedTuple

from ...specs.experiment import Observable
from ..basis.modes import Modes
from .condensate import MOST_SUMMED_MODES
from .recording import group_count


class RecordSizes(NamedTuple):
    summed: int = 0  # for all the trajectories together
    each: int = 0
    passing: int = 0  # while one sample is taken
    is_two_point: bool = False

    def peak(self, samples: int) -> int:
        return samples * self.summed + self.passing


def record_sizes(observable: Observable, modes: Modes, trajectories: int) -> RecordSizes:
    gone = {*observable.axes, *dict(observable.at)}
    points = math.prod(count for axis, count in enumerate(modes.position_shape) if axis not in gone)
    shots = min(observable.shots, trajectories) * points

    def grouped(values: int) -> int:
        return values * min(group_count(values), trajectories)

    match observable.kind:
        case "density" | "momentum_density" | "mode_population" | "moment":
            return RecordSizes(2 * points + shots)
        case "phase":
            return RecordSizes(grouped(2 * points) + 2 * shots)
        case "coherence" if observable.origin:
            return RecordSizes(grouped(3 * points))
        case "correlation":
            return RecordSizes(grouped(points * len(set(observable.components))))
        case "pair_correlation":
            matrices = 1 if modes.is_discrete(observable.space) else 2  # the products, and any exchange with the vacuum
            return RecordSizes(matrices * grouped(points**2), is_two_point=True)
        case "structure_factor":  # three moments at half of the wave numbers, and any exchange with the vacuum
            summed = grouped(3 * points) // 2 + (grouped(3 * points) // 3 if modes.projected else 0)
            return (
                RecordSizes(summed) if modes.homogeneous else RecordSizes(summed, passing=points**2, is_two_point=True)
            )
        case "condensate_fraction":
            count = int(modes.counts[list(observable.components)].sum())
            return RecordSizes(grouped(count**2)) if count <= MOST_SUMMED_MODES else RecordSizes(each=2 * count)
    return RecordSizes()
