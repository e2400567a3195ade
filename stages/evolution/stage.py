"""The evolution stage: every trajectory through the sequence, with small records at each sample."""

import uuid
from collections.abc import Mapping
from contextlib import closing
from typing import Any

import numpy as np

from ...backends.protocol import BackendChoice
from ...backends.registry import open_backend, resolve_backend
from ...specs.experiment import Experiment
from ...theory.basis.modes import Modes
from ...theory.basis.selection import select_modes
from ...theory.equations.representation import REPRESENTATIONS
from ...theory.sampling.distribution import Distribution
from ...theory.stepping.time_grid import TimeGrid
from ...theory.stepping.time_steps import step_batches
from .. import Artifact, Context, Stage, one_by_one
from .blocks import Blocks
from .propagation import Job, Prepared
from .running_sums import RunningSums
from .settings import EvolutionSettings, evolution_settings, evolution_version
from .step_control import choose_time_grid, given_time_grid
from .timeline import Equations, Timeline
from .trials import Trials

CAPPED = " with capped energies"


def _compute(settings: EvolutionSettings, upstream: Mapping[str, Artifact], context: Context) -> Artifact:
    prepared = Prepared(job_of(settings, upstream, context.asked_backends.get("sampling", BackendChoice())))
    with closing(Blocks(prepared, context)) as blocks:
        return _evolve(settings, prepared, blocks)


def job_of(settings: EvolutionSettings, upstream: Mapping[str, Artifact], sampling_choice: BackendChoice) -> Job:
    # Every task carries these, so they leave out what is quicker to work out again than to send.
    basis = {key: value for key, value in upstream["basis"].items() if key != "energies"}
    sampling = {key: value for key, value in upstream["sampling"].items() if key != "samples"}
    return Job(uuid.uuid4().hex, settings.plan, basis, sampling, settings.sampling, sampling_choice)


def splitting_choices(settings: EvolutionSettings, modes: Modes) -> list[bool | None]:
    """The values of `Dynamics.splits` to choose from. A given step goes with the stepper of the higher order.

    So do doubled fields, whose noise costs more than either.
    """
    if settings.plan.stepper != "auto":
        return [settings.plan.stepper == "split_step"]
    is_doubled = REPRESENTATIONS[settings.plan.representation].is_doubled
    return [None, True] if modes.projected and settings.step is None and not is_doubled else [None]


def choose_method(
    settings: EvolutionSettings, prepared: Prepared, blocks: Blocks
) -> tuple[Trials, TimeGrid, list[str]]:
    """The stepper with its precision, the steps, and warnings about those."""
    candidates = [Trials(settings, prepared, blocks, own) for own in splitting_choices(settings, prepared.modes)]
    if settings.step is None:
        assert settings.tolerance is not None
        return choose_time_grid(candidates, settings.tolerance)
    grid, warnings = given_time_grid(candidates[0].timeline, settings.step)
    return candidates[0], grid, warnings


def _evolve(settings: EvolutionSettings, prepared: Prepared, blocks: Blocks) -> Artifact:
    trials, grid, warnings = choose_method(settings, prepared, blocks)
    trials.settle_precision(grid)
    timeline, spans, (check, pilot) = trials.timeline, trials.trajectories(grid), trials.final_checks(grid)
    sums = RunningSums(blocks, spans)
    blocks.finish(pilot + check[::-1] + spans, f"{grid.total_steps} steps", on_block=sums.advance)
    spans = sums.spans
    names = list(dict.fromkeys(own.name for own in pilot + check + spans))
    timelines = {own: prepared.timeline(own.variant.mean_field, own.variant.splits) for own in pilot + check + spans}
    return {
        "times": timeline.plan.times,
        "trajectories": settings.trajectories,
        "blocks": [own.name for own in spans],
        "check": [own.name for own in check],
        "check_stretch": trials.stretch(grid),
        "mean_field": [own.name for own in pilot],
        "watched": {
            span.name: own.representation.stochastic for span, own in timelines.items() if own.is_watched(span.grid)
        },
        "parts": names,
        "order": timeline.order,
        "stepper": " and ".join(dict.fromkeys(own.name for own in timeline.steppers)) + CAPPED * grid.is_capped,
        "precision": trials.precision,
        "rounding": trials.rounding,
        "step": max((float(sizes.max()) for sizes in grid.step_sizes), default=0.0),
        "steps": grid.total_steps,
        "loss_steps": _jump_steps(timeline, grid),
        "devices": sorted({device for name in names for device in blocks.devices[name]}),
        "warnings": warnings,
    }


def _jump_steps(timeline: Timeline, grid: TimeGrid) -> int:
    batches = (
        batch
        for segment, rows in zip(timeline.plan.segments, grid.segments, strict=True)
        for row in rows
        for batch in step_batches(timeline.dynamics(segment.system), row.start, row.length, row.steps, 0, row.per_jump)
    )
    return sum(len(batch.groups()) for batch in batches if batch.per_jump)


def kernel_source(experiment: Experiment, choice: BackendChoice) -> str:
    """The program that would take the steps of the first segment; in double precision, unless the spec says single."""
    settings, modes = evolution_settings(experiment), select_modes(experiment.basis)
    plan, precision = settings.plan, "single" if settings.plan.precision == "single" else "double"
    backend: Any = open_backend(resolve_backend(choice, precision)[0])
    distribution = Distribution(np.zeros(modes.mask.shape, complex), (), (0, 0))
    timeline = Timeline(plan, Equations(plan, modes), distribution, splitting_choices(settings, modes)[-1])
    count = min(settings.trajectories, choice.batch or backend.batch_size(timeline.values, precision))
    return backend.step_source(timeline.dynamics(plan.first_system), count, precision)


EVOLUTION = Stage(
    "evolution",
    evolution_version,
    ("basis", "sampling"),
    evolution_settings,
    one_by_one(_compute),
    lambda _: True,
    uses_workers=True,
    takes_steps=True,
    family=lambda settings: settings.plan,
)
