"""The evolution stage: every trajectory through the sequence, with small records at each sample."""

import math
import uuid
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from ...backends.protocol import BackendChoice
from ...backends.registry import open_backend, resolve_backend
from ...specs.experiment import Evolve, Experiment, Imprint, Pulse, variables
from ...theory.basis.selection import select_modes
from ...theory.equations.master_equation import MasterEquation
from ...theory.equations.representation import representation_of
from ...theory.errors import RunError
from ...theory.observables.recording import Block
from ...theory.observables.registry import requests
from ...theory.sampling.distribution import Distribution
from ...theory.stepping.time_grid import TimeGrid
from ...theory.stepping.time_steps import step_batches
from .. import Artifact, Context, Stage
from .blocks import Blocks, Span
from .propagation import PREPARED, Job, batch_size
from .recorder import FEWEST_CHECKED, check_size
from .records import read_block
from .step_control import Pilot, check_splits, choose_time_grid, given_time_grid
from .timeline import SequencePlan, Timeline

BLOCK_RECORD_BYTES = 2**27
MOST_STEPS = 2**32 - 1  # a step's number is one word of the random counter


@dataclass(frozen=True)
class EvolutionSettings:
    plan: SequencePlan
    trajectories: int
    step: float | None
    tolerance: float | None  # only where it chooses the step
    watch_shape: bool  # whether a position or a width must meet it too
    check_step: bool
    is_stirred: bool = False  # if so, the mean field is watched even when the step is not checked


def plan_of(experiment: Experiment) -> SequencePlan:
    systems = [item.system for item in experiment.sequence if isinstance(item, Evolve)]
    numerics, representation = experiment.numerics, representation_of(experiment.sampling).name
    first = systems[0] if systems else experiment.system
    return SequencePlan(
        experiment.sequence, first, representation, requests(experiment), numerics.precision, numerics.keep_fields
    )


def _settings(experiment: Experiment) -> EvolutionSettings:
    numerics = experiment.numerics
    tolerance = numerics.tolerance if numerics.step is None else None
    watch_shape = numerics.step is None and any(o.kind in ("position", "width") for o in experiment.observables)
    trajectories = experiment.sampling.trajectories
    return EvolutionSettings(
        plan_of(experiment),
        trajectories,
        numerics.step,
        tolerance,
        watch_shape,
        numerics.check_step,
        _is_stirred(experiment),
    )


def _version(experiment: Experiment) -> int:
    """Version 1 could step over a formula's features, sample it too coarsely, or miss atoms that left the basis."""
    return 2 if _is_stirred(experiment) else 1


def _is_stirred(experiment: Experiment) -> bool:
    """False for a gas that stays in the trap in which it was made, with nothing else that has a shape."""
    modes, prepared = select_modes(experiment.basis), experiment.ground_state
    filled = np.broadcast_to(np.asarray(prepared.atoms) > 0, modes.components)
    traps = {own.trap for own, has_atoms in zip(prepared.system.components, filled, strict=True) if has_atoms}
    readouts = (own.readout for own in experiment.observables)
    for item in (Evolve(0.0, 1, plan_of(experiment).first_system), *experiment.sequence, *readouts):
        if isinstance(item, Imprint) or (isinstance(item, Pulse) and item.variables):
            return True
        if isinstance(item, Evolve):
            untrapped = replace(
                item.system,
                components=tuple(replace(own, trap=modes.own_trap(j)) for j, own in enumerate(item.system.components)),
            )
            formulas = MasterEquation.of(modes, item.system if modes.projected else untrapped).formulas
            if any(map(variables, formulas)) or not {own.trap for own in item.system.components} <= traps:
                return True
    is_released = prepared.method == "profile" or any(variables(own.potential) for own in prepared.system.components)
    return bool(modes.dimensions) and is_released


def _compute(settings: EvolutionSettings, upstream: Mapping[str, Artifact], context: Context) -> Artifact:
    # Every task carries these, so they leave out what is quicker to work out again than to send.
    basis = {key: value for key, value in upstream["basis"].items() if key != "energies"}
    sampling = {key: value for key, value in upstream["sampling"].items() if key != "samples"}
    job = Job(
        uuid.uuid4().hex,
        settings.plan,
        basis,
        sampling,
        context.backend,
        context.asked_backends.get("sampling", BackendChoice()),
    )
    try:
        return _evolve(settings, job, PREPARED.timeline_for(job), context)
    finally:
        PREPARED.clear()


def _evolve(settings: EvolutionSettings, job: Job, timeline: Timeline, context: Context) -> Artifact:
    blocks, checked, noisy = Blocks(job, context), check_size(timeline), timeline.representation.stochastic
    mean_field = job.mean_field.timeline() if noisy else timeline

    def span(grid: TimeGrid, pilot: bool = False) -> Span:
        if grid.total_steps > MOST_STEPS * grid.split:
            reason = min((own for segment in timeline.intervals for own in segment), key=lambda own: own.step).reason
            raise RunError(
                f"The sequence would take {grid.total_steps:.2g} steps (with long ones, {reason}). "
                "Set a longer numerics.step, or give the energies and couplings in a rotating frame."
            )
        return Span(grid, 0, 1 if pilot else checked, pilot)

    def run(pilot: bool, grid: TimeGrid) -> Block:
        # Workers would otherwise wait for each other.
        together = [grid, replace(grid, split=2)] if grid.split == 1 else [grid]
        blocks.finish([span(own, pilot) for own in together], f"trying {grid.total_steps // grid.split} steps")
        return read_block(context.parts, span(grid, pilot).name)

    if settings.step is None:
        assert settings.tolerance is not None
        pilots = [Pilot(mean_field, partial(run, True))] * noisy + [Pilot(timeline, partial(run, False))]
        grid, warnings = choose_time_grid(timeline, pilots, settings.tolerance, settings.watch_shape)
    else:
        if settings.trajectories < FEWEST_CHECKED:
            checked = settings.trajectories
        grid, warnings = given_time_grid(timeline, settings.step)

    def checks(own: Timeline, pilot: bool) -> list[Span]:
        must_watch = pilot and settings.is_stirred and own.is_watched(grid)
        splits = (1, *check_splits(own, grid)) if settings.check_step else (1,) * must_watch
        return [span(replace(grid, split=split), pilot) for split in splits]

    span(grid)
    check, pilot = checks(timeline, False), checks(mean_field, True) if noisy else []
    size = _block_size(job, timeline, context, settings.trajectories)
    spans = blocks.cover(grid, settings.trajectories, size, checked if check else 0)
    blocks.finish(pilot + check + spans, f"{grid.total_steps} steps")
    names = list(dict.fromkeys(own.name for own in pilot + check + spans))
    watched = [own for own in pilot + check + spans if (mean_field if own.pilot else timeline).is_watched(own.grid)]
    return {
        "times": timeline.plan.times,
        "trajectories": settings.trajectories,
        "blocks": [own.name for own in spans],
        "check": [own.name for own in check],
        "mean_field": [own.name for own in pilot],
        "watched": {own.name: noisy and not own.pilot for own in watched},
        "parts": names,
        "order": timeline.order,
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


def working_values(timeline: Timeline) -> int:
    """The complex numbers in one trajectory's fields, on the largest grid that it steps on."""
    grids = [timeline.modes.position_grid] + [
        timeline.dynamics(segment.system).grid for segment in timeline.plan.segments
    ]
    return timeline.modes.components * max(grid.size for grid in grids)


def record_bytes(timeline: Timeline) -> int:
    """What one trajectory adds to a block."""
    per_sample = 0
    for recording in timeline.recordings(timeline.plan.first_system).values():
        if recording.function:
            per_sample += 16 * timeline.modes.components * timeline.modes.position_grid.size
        elif not recording.pooled:
            per_sample += 8 * sum(math.prod(probe.shape) for probe in recording.probes)
    return per_sample * len(timeline.plan.times)


def _block_size(job: Job, timeline: Timeline, context: Context, trajectories: int) -> int:
    size = context.executor.submit(batch_size, job.choice, job.plan.precision, working_values(timeline)).result()
    if job.choice.batch:
        return size
    # Powers of two keep the vector lanes full.
    share = 2 ** math.ceil(math.log2(max(trajectories / (2 * context.executor.slots), 8)))
    fitting = 2 ** int(math.log2(max(BLOCK_RECORD_BYTES / record_bytes(timeline), 1)))
    return min(size, fitting, share if context.executor.remote else size)


def kernel_source(experiment: Experiment, choice: BackendChoice) -> str:
    """The program that would take the steps of the first segment."""
    plan, modes = plan_of(experiment), select_modes(experiment.basis)
    backend: Any = open_backend(resolve_backend(choice, plan.precision)[0])
    timeline = Timeline(plan, modes, Distribution(np.zeros(modes.mask.shape, complex), (), (0, 0)))
    count = min(
        experiment.sampling.trajectories, choice.batch or backend.batch_size(working_values(timeline), plan.precision)
    )
    return backend.step_source(timeline.dynamics(plan.first_system), count, plan.precision)


EVOLUTION = Stage(
    "evolution",
    _version,
    ("basis", "sampling"),
    _settings,
    _compute,
    lambda _: True,
    uses_workers=True,
    family=lambda settings: settings.plan,
)
