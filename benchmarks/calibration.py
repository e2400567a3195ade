"""Finds XMDS2's coarsest accurate step, from a few trajectories that meet the same noise on every rung."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

import numpy as np

from . import edits
from .contest import xmds_plan, xmds_problem
from .outcome import Outcome
from .product import Product
from .workloads import Rival, Workload
from .xmds.problem import Problem
from .xmds.runner import Simulation

FINE = 2  # the reference takes this many times the steps of the finest rung


@dataclass(frozen=True)
class Finding:
    name: str
    current: int
    errors: dict[int, float]  # by rung, as far as the ladder was climbed
    chosen: int | None


def calibrate(workload: Workload, scratch: Path) -> Iterator[Finding]:
    spec = edits.with_trajectories(workload.spec, workload.calibration_trajectories)
    lender = Product("native", scratch).run(edits.with_samples(spec, 1, 0.1))
    for rival in filter(None, (workload.fastest, workload.plain_rk4)):
        yield from _calibrate_rival(workload, xmds_problem(workload, spec, lender), rival, scratch)


def _climb(name: str, current: int, ladder: tuple[int, ...], error: Callable[[int], float], accuracy: float) -> Finding:
    """A rung counts only if the next passes too: between resonances, a coarse step can be right by luck."""
    errors: dict[int, float] = {}
    candidate = None
    for steps in ladder:
        errors[steps] = error(steps)
        if not errors[steps] <= accuracy:
            candidate = None
        elif candidate:
            break
        else:
            candidate = steps
    return Finding(name, current, errors, candidate)


def _difference(workload: Workload, coarse: Outcome, fine: Outcome) -> float:
    return max(float(np.abs(coarse.values[name] / fine.values[name] - 1).max()) for name in workload.measures)


def _calibrate_rival(workload: Workload, problem: Problem, rival: Rival, scratch: Path) -> Iterator[Finding]:
    # Losses keep one clock, even in plain RK4, so that every rung draws the same random numbers. An even number of
    # steps between them centres each exactly, where the noise meets the same phase of the condensate.
    losses = math.gcd(*rival.ladder) // 2 if problem.evolve.system.jumps else 0

    def run(steps: int, relaxation_steps: int) -> Outcome:
        return Simulation(
            problem, xmds_plan(problem, replace(rival, steps=steps), losses, relaxation_steps), scratch
        ).run()

    def error(steps: int, relaxation_steps: int) -> float:
        return _difference(workload, run(steps, relaxation_steps), fine)

    fine_steps, fine_relaxation = FINE * rival.ladder[-1], FINE * max(workload.relaxation_ladder, default=0)
    fine = run(fine_steps, fine_relaxation)
    at_steps = partial(error, relaxation_steps=fine_relaxation)
    finding = _climb(rival.method, rival.steps, rival.ladder, at_steps, workload.accuracy)
    yield finding
    if workload.relaxation_ladder and finding.chosen:
        # At the chosen step, so that the two errors together meet the accuracy.
        at_relaxation = partial(error, finding.chosen)
        yield _climb(
            "imaginary time", workload.relaxation_steps, workload.relaxation_ladder, at_relaxation, workload.accuracy
        )
