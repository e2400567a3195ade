"""How an interval divides into steps, and where the losses and their noise fall among them.

Loss is usually far slower than the unitary motion, so one loss step serves a group of unitary steps. It sits at the
centre of its group, which keeps the splitting second order. Every stepper takes the Stratonovich drift.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ..equations.dynamics import Dynamics


@dataclass(frozen=True)
class Stepper:
    name: str
    order: int  # without loss; with it the order is 2 in the drift, and at least 1/2 path by path in the noise
    loss_within_step: bool  # a loss step falls in the middle of a unitary step, or else after one
    nodes: tuple[float, ...]  # the times within a step at which formulas are evaluated


SPLIT_STEP = Stepper("Strang splitting", 2, True, (0.5,))
RUNGE_KUTTA = Stepper("interaction-picture RK4", 4, False, (0.0, 0.5, 1.0))


def stepper(dynamics: Dynamics) -> Stepper:
    """A phase followed by a projection leaks norm, so a projector goes inside each Runge-Kutta evaluation.

    Splitting is exact for single modes until they are coupled. Then the higher order saves more than it costs.
    """
    modes = dynamics.modes
    return RUNGE_KUTTA if modes.projected or (dynamics.couplings and not modes.dimensions) else SPLIT_STEP


def order(dynamics: Dynamics) -> int:
    return 2 if dynamics.decays else stepper(dynamics).order


@dataclass(frozen=True, eq=False)
class Steps:
    """Equal steps from `start`. Step i carries a loss step of length loss_spans[i], if that is not zero.

    Its Wiener increment is main[i] x eta + detail[i] x zeta, with unit Gaussians drawn for event number events[i].
    """

    start: float
    size: float
    loss_spans: np.ndarray
    events: np.ndarray
    main: np.ndarray
    detail: np.ndarray

    def __len__(self) -> int:
        return len(self.loss_spans)

    def times(self, node: float) -> np.ndarray:
        return self.start + (np.arange(len(self)) + node) * self.size


@dataclass(frozen=True)
class Stretch:
    """Steps that a backend takes in one call. `first` counts the steps before it in the whole sequence."""

    start: float
    size: float
    count: int
    first: int
    per_loss: int  # the most steps in a group; 0 without loss
    loss_within_step: bool

    def groups(self) -> np.ndarray:
        """Their sizes: odd when the centre is within a step, even when it is between two."""
        least = 1 if self.loss_within_step else 2
        number = math.ceil(self.count / max(least, self.per_loss - (self.per_loss - least) % 2))
        number += (self.count - least * number) % 2
        pairs, extra = divmod((self.count - least * number) // 2, number)
        return least + 2 * (pairs + (np.arange(number) < extra))

    def steps(self, halved: bool = False) -> Steps:
        """With `halved`, twice the steps and loss steps on the same Brownian path, refined by a Brownian bridge."""
        split = 1 + halved
        size = self.size / split
        spans, main, detail = np.zeros((3, split * self.count))
        events = np.zeros(split * self.count, np.uint32)
        if self.per_loss:
            coarse = self.groups()
            groups = np.repeat(coarse, split)
            centres = np.cumsum(groups) - groups + (groups - 1) // 2
            spans[centres] = groups * size
            events[centres] = np.repeat(self.first + np.cumsum(coarse) - coarse, split)
            main = np.sqrt(spans / split)
            if halved:
                detail[centres] = main[centres] * np.tile([1, -1], len(coarse))
        return Steps(self.start, size, spans, events, main, detail)


def step_count(dynamics: Dynamics, interval: float, step: float) -> int:
    """The fewest steps of at most `step` that fill `interval`."""
    unit = _step_unit(dynamics)
    return unit * max(1, math.ceil(interval / (unit * step) * (1 - 1e-9)))


def stretches(
    dynamics: Dynamics, start: float, interval: float, count: int, first: int, per_loss: int
) -> Iterator[Stretch]:
    """`count` steps in stretches of bounded cost, which depend on the problem alone, since checkpoints fall there."""
    unit = _step_unit(dynamics)
    number = math.ceil(count / longest_stretch(dynamics))
    each, extra = divmod(count // unit, number)
    done = 0
    for index in range(number):
        length = unit * (each + (index < extra))
        yield Stretch(
            start + interval * done / count,
            interval / count,
            length,
            first + done,
            per_loss if dynamics.decays else 0,
            stepper(dynamics).loss_within_step,
        )
        done += length


def longest_stretch(dynamics: Dynamics) -> int:
    values = dynamics.modes.components * dynamics.grid.size
    least = 32 if stepper(dynamics) is SPLIT_STEP else 8
    return min(max(2**22 // values // 2 * 2, least), 1024)


def _step_unit(dynamics: Dynamics) -> int:
    return 2 if dynamics.decays and not stepper(dynamics).loss_within_step else 1
