"""The evolution stage: every trajectory through the sequence, with small records at each sample."""

import math
import uuid
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from ...backends import BackendChoice, open_backend, resolve_backend
from ...specs.experiment import Evolve, Experiment
from ...theory.basis.modes import select_modes
from ...theory.errors import RunError
from ...theory.observables.registry import requests
from ...theory.sampling.distribution import Distribution
from .. import Artifact, Context, Stage
from .blocks import Blocks, Span
from .propagation import BENCH, Job, batch_size
from .records import Block, read_block
from .step_control import FEWEST_CHECKED, Pilot, check_size, choose_pace
from .timeline import Advance, Course, Pace, Program

BLOCK_RECORD_BYTES = 2**27
MOST_STEPS = 2**32 - 1  # a step's number is one word of the random counter


@dataclass(frozen=True)
class Settings:
    program: Program
    trajectories: int
    step: float | None
    tolerance: float | None  # only where it chooses the step
    watch_shape: bool  # whether a position or a width must meet it too
    check_step: bool


def program_of(experiment: Experiment) -> Program:
    systems = [item.system for item in experiment.sequence if isinstance(item, Evolve)]
    numerics, quantum = experiment.numerics, experiment.sampling.state != "mean_field"
    first = systems[0] if systems else experiment.system
    return Program(experiment.sequence, first, quantum, requests(experiment), numerics.precision, numerics.keep_fields)


def _settings(experiment: Experiment) -> Settings:
    numerics = experiment.numerics
    tolerance = numerics.tolerance if numerics.step is None else None
    watch_shape = numerics.step is None and any(o.kind in ("position", "width") for o in experiment.observables)
    trajectories = experiment.sampling.trajectories
    return Settings(program_of(experiment), trajectories, numerics.step, tolerance, watch_shape, numerics.check_step)


def _compute(settings: Settings, upstream: Mapping[str, Artifact], context: Context) -> Artifact:
    job = Job(uuid.uuid4().hex, settings.program, upstream["basis"], upstream["sampling"], context.backend)
    try:
        return _evolve(settings, job, BENCH.course_for(job), context)
    finally:
        BENCH.clear()


def _evolve(settings: Settings, job: Job, course: Course, context: Context) -> Artifact:
    blocks, checked = Blocks(job, course, context), check_size(course)

    def pair(pace: Pace, pilot: bool = False) -> list[Span]:
        if course.total_steps(pace) > MOST_STEPS:
            reason = min(course.limits, key=lambda limit: limit.step).reason
            raise RunError(
                f"The sequence would take {course.total_steps(pace):.2g} steps (with long ones, {reason}). "
                "Set a longer numerics.step, or give the energies and couplings in a rotating frame."
            )
        return [Span(replace(pace, halved=half), 0, 1 if pilot else checked, pilot) for half in (False, True)]

    def run_pair(pilot: bool, pace: Pace) -> tuple[Block, Block]:
        blocks.finish(pair(pace, pilot), f"trying {course.total_steps(pace)} steps")
        coarse, fine = (read_block(context.parts, span.name) for span in pair(pace, pilot))
        return coarse, fine

    if settings.step is None:
        assert settings.tolerance is not None
        pilots = [Pilot(course, partial(run_pair, False))]
        if settings.program.quantum and course.distribution.mean.any():
            pilots.insert(0, Pilot(job.mean_field.course(), partial(run_pair, True)))
        pace, warnings = choose_pace(course, pilots, settings.tolerance, settings.watch_shape)
    else:
        if settings.trajectories < FEWEST_CHECKED:
            checked = settings.trajectories
        pace = course.pace([settings.step] * len(course.limits))
        warnings = _long_step_warnings(course, pace)

    check = pair(pace)[: 2 * settings.check_step]
    size = _block_size(job, course, context, settings.trajectories)
    spans = blocks.cover(pace, settings.trajectories, size, checked if check else 0)
    blocks.finish(check + spans, f"{course.total_steps(pace)} steps")
    names = list(dict.fromkeys(span.name for span in check + spans))
    return {
        "times": course.program.times,
        "trajectories": settings.trajectories,
        "blocks": [span.name for span in spans],
        "check": [span.name for span in check],
        "parts": names,
        "order": course.order,
        "step": max(course.step_sizes(pace), default=0.0),
        "steps": course.total_steps(pace),
        "loss_steps": sum(
            len(m.stretch.groups()) for m in course.moves(pace) if isinstance(m, Advance) and m.stretch.per_loss
        ),
        "devices": sorted({device for name in names for device in blocks.devices[name]}),
        "warnings": warnings,
    }


def _long_step_warnings(course: Course, pace: Pace) -> list[str]:
    for step, limit in zip(course.step_sizes(pace), course.limits, strict=True):
        if step > limit.step:
            return [f"numerics.step is long: above {limit.step:.2g}, {limit.reason}, and the step check may miss it."]
    return []


def working_values(course: Course) -> int:
    """The complex numbers in one trajectory's fields, on the largest grid that it visits."""
    grids = [course.modes.position_grid] + [course.dynamics(segment.system).grid for segment in course.program.segments]
    return course.modes.components * max(grid.size for grid in grids)


def record_bytes(course: Course) -> int:
    """What one trajectory adds to a block."""
    per_sample = 0
    for recording in course.recordings(course.program.first_system).values():
        if recording.function:
            per_sample += 16 * course.modes.components * course.modes.position_grid.size
        elif not recording.pooled:
            per_sample += 8 * sum(math.prod(probe.shape) for probe in recording.probes)
    return per_sample * len(course.program.times)


def _block_size(job: Job, course: Course, context: Context, trajectories: int) -> int:
    size = context.executor.submit(batch_size, job.choice, job.program.precision, working_values(course)).result()
    if job.choice.batch:
        return size
    # Powers of two keep the vector lanes full.
    share = 2 ** math.ceil(math.log2(max(trajectories / (2 * context.executor.slots), 8)))
    fitting = 2 ** int(math.log2(max(BLOCK_RECORD_BYTES / record_bytes(course), 1)))
    return min(size, fitting, share if context.executor.remote else size)


def kernel_source(experiment: Experiment, choice: BackendChoice) -> str:
    """The OpenCL program that would take the steps of the first segment."""
    from ...backends.opencl.backend import OpenCLBackend

    program, modes = program_of(experiment), select_modes(experiment.basis)
    backend = open_backend(resolve_backend(replace(choice, name="opencl"), program.precision)[0])
    assert isinstance(backend, OpenCLBackend)
    course = Course(program, modes, Distribution(np.zeros(modes.mask.shape, complex), (), (0, 0)))
    count = min(
        experiment.sampling.trajectories, choice.batch or backend.batch_size(working_values(course), program.precision)
    )
    return backend.step_source(course.dynamics(program.first_system), count, program.quantum, program.precision)


EVOLUTION = Stage("evolution", 1, ("basis", "sampling"), _settings, _compute, True, lambda settings: settings.program)
