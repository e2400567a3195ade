"""Runs a workload's contestants in turn, and checks their answers against each other."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Literal, cast

import numpy as np

from . import edits, machine
from .experiments import Spec
from .outcome import Outcome
from .product import Product, experiment
from .workloads import PRODUCT, Contestant, Workload
from .xmds import runner
from .xmds.problem import Problem
from .xmds.script import Method, Plan, lanes

STANDARD_ERRORS = 4

Size = Literal["quick", "default", "full"]


@dataclass(frozen=True)
class Entry:
    contestant: Contestant
    outcome: Outcome
    samples: int  # how many sample intervals it ran
    seconds: float  # scaled to the whole workload
    mismatch: float | None  # the largest difference from the first entry, over what is allowed

    @property
    def agrees(self) -> bool:
        return self.mismatch is None or self.mismatch <= 1


def compete(workload: Workload, names: set[str], size: Size, scratch: Path) -> Iterator[Entry]:
    """The first entry is wignerflow's. It lends the others its ground state, loss interval and sampling errors."""
    chosen = [contestant for contestant in workload.contestants if contestant.name in names]
    if chosen and chosen[0].name not in PRODUCT:
        chosen.insert(0, workload.contestants[0])
    first: Entry | None = None
    for contestant in chosen:
        spec = _portion(workload, contestant, size)
        if contestant.name in PRODUCT:
            backend, precision = PRODUCT[contestant.name]
            product = Product(backend, scratch, workload.timed_stages)
            outcome = product.run_with_compile_time(
                edits.changed(spec, "numerics", precision=precision), contestant.steps
            )
        else:
            assert first is not None
            problem = xmds_problem(workload, spec, first.outcome)
            losses = _loss_steps(contestant, first.outcome.loss_steps / first.samples)
            plan = xmds_plan(problem, contestant.name, contestant.steps, losses, workload.relaxation_steps)
            outcome = runner.run(problem, plan, scratch)
        samples = edits.samples(spec)
        scale = edits.trajectories(workload.spec) / outcome.trajectories * edits.samples(workload.spec) / samples
        difference = mismatch(workload, first.outcome, outcome) if first else None
        entry = Entry(contestant, outcome, samples, outcome.seconds * scale, difference)
        first = first or entry
        yield entry


def xmds_problem(workload: Workload, spec: Spec, lender: Outcome) -> Problem:
    return Problem(experiment(spec), None if workload.relaxation_steps else lender.ground_state)


def xmds_plan(problem: Problem, method: str, steps: int, losses: int, relaxation_steps: int) -> Plan:
    """With the paths rounded up until every core has as many."""
    cores = machine.cores()
    paths = cores * math.ceil(problem.experiment.sampling.trajectories / lanes(problem) / cores)
    return Plan(cast(Method, method), steps, losses, paths if problem.noisy else 1, cores, relaxation_steps)


def mismatch(workload: Workload, reference: Outcome, other: Outcome) -> float:
    """Over every observable and shared sample. Above 1, sampling error and the accuracy do not explain it."""
    ratios = []
    for name in workload.spec["observables"]:
        count = min(len(reference.values[name]), len(other.values[name]))
        expected, found = reference.values[name][:count], other.values[name][:count]
        # A few trajectories cannot estimate their own spread, so the reference's serves for both.
        spread = np.nan_to_num(reference.values[f"{name}_stderr"][:count])
        error = spread * math.sqrt(1 + reference.trajectories / other.trajectories)
        ratios.append(np.abs(found - expected) / (STANDARD_ERRORS * error + workload.accuracy * np.abs(expected)))
    return float(np.max(ratios))


def _portion(workload: Workload, contestant: Contestant, size: Size) -> Spec:
    spec = workload.spec
    if size == "full":
        return spec
    count = math.ceil(edits.trajectories(spec) * contestant.trajectory_share)
    samples = math.ceil(edits.samples(spec) * contestant.duration_share)
    if size == "quick":
        count, samples = min(count, max(workload.calibration_trajectories, 16)), 1
    return edits.with_samples(edits.with_trajectories(spec, count), samples)


def _loss_steps(contestant: Contestant, wanted: float) -> int:
    """The divisor of the steps that is nearest to wignerflow's count of loss steps; 0 keeps them within RK4."""
    if not wanted or contestant.name == "rk4" or (contestant.name == "tuned_rk4" and 2 * wanted > contestant.steps):
        return 0
    divisors = [count for count in range(1, contestant.steps + 1) if contestant.steps % count == 0]
    return min(divisors, key=lambda count: abs(math.log(count / wanted)))
