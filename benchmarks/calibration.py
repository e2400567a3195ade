"""Finds each contestant's coarsest accurate step, from a few trajectories that meet the same noise on every rung."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import numpy as np

from . import edits
from .contest import xmds_plan, xmds_problem
from .experiments import Spec
from .outcome import Outcome
from .product import Product
from .workloads import PRODUCT, Contestant, Workload
from .xmds import runner
from .xmds.problem import Problem

FINE = 2  # the reference takes this many times the steps of the finest rung


@dataclass(frozen=True)
class Finding:
    name: str
    current: int
    errors: dict[int, float]  # by rung, as far as the ladder was climbed
    chosen: int | None


def calibrate(workload: Workload, names: set[str], scratch: Path) -> Iterator[Finding]:
    spec = edits.with_trajectories(workload.spec, workload.calibration_trajectories)
    chosen = [contestant for contestant in workload.contestants if contestant.name in names and contestant.ladder]
    for contestant in chosen:
        if contestant.name in PRODUCT:
            error = _product_error(workload, spec, contestant, scratch)
            yield _climb(contestant.name, contestant.steps, contestant.ladder, error, workload.accuracy)
        else:
            lender = Product("cpu", scratch).rehearse(spec, contestant.steps)
            yield from _calibrate_xmds(workload, xmds_problem(workload, spec, lender), contestant, scratch)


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
    return _relative(workload, {name: coarse.values[name] - fine.values[name] for name in workload.measures}, fine)


def _relative(workload: Workload, errors: dict[str, np.ndarray], outcome: Outcome) -> float:
    return float(np.max([np.abs(errors[name] / outcome.values[name]) for name in workload.measures]))


def _product_error(workload: Workload, spec: Spec, contestant: Contestant, scratch: Path) -> Callable[[int], float]:
    product = Product(PRODUCT[contestant.name][0], scratch)
    if "losses" not in spec["system"]:
        fine = product.run(edits.with_steps(spec, FINE * contestant.ladder[-1]))
        return lambda steps: _difference(workload, product.run(edits.with_steps(spec, steps)), fine)

    def own_estimate(steps: int) -> float:
        # Only the step check keeps the Brownian path. Its scatter is small only if every step has a loss step.
        outcome = product.run(edits.with_steps(spec, steps, check=True))
        return _relative(workload, {name: outcome.values[f"{name}_step_error"] for name in workload.measures}, outcome)

    return own_estimate


def _calibrate_xmds(workload: Workload, problem: Problem, contestant: Contestant, scratch: Path) -> Iterator[Finding]:
    # Losses keep one clock, even in plain RK4, so that every rung draws the same random numbers. An even number of
    # steps between them centres each exactly, where the noise meets the same phase of the condensate.
    losses = math.gcd(*contestant.ladder) // 2 if problem.evolve.system.jumps else 0

    def run(steps: int, relaxation_steps: int) -> Outcome:
        plan = xmds_plan(problem, contestant.name, steps, losses, relaxation_steps)
        return runner.run(problem, plan, scratch, rehearse=False)

    def error(steps: int, relaxation_steps: int) -> float:
        return _difference(workload, run(steps, relaxation_steps), fine)

    fine_steps, fine_relaxation = FINE * contestant.ladder[-1], FINE * max(workload.relaxation_ladder, default=0)
    fine = run(fine_steps, fine_relaxation)
    at_steps = partial(error, relaxation_steps=fine_relaxation)
    finding = _climb(contestant.name, contestant.steps, contestant.ladder, at_steps, workload.accuracy)
    yield finding
    if workload.relaxation_ladder and finding.chosen:
        # At the chosen step, so that the two errors together meet the accuracy.
        at_relaxation = partial(error, finding.chosen)
        yield _climb(
            "imaginary time", workload.relaxation_steps, workload.relaxation_ladder, at_relaxation, workload.accuracy
        )
