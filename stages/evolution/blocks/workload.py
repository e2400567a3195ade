"""How much work and memory a run takes, without running it."""

import math

from ..course import Course

# The `cpu` backend on one core. Only the choice of backend for a short job rests on these.
HOST_SECONDS_PER_VALUE, HOST_SECONDS_PER_STEP = 2.5e-8, 1e-4
JUMP_COST = 6  # of a jump step with its noise, in split steps
MEAN_FIELD_STEPS = 6  # for each step of the result, in the runs that check it


def work(course: Course, steps: float, count: int, precision: str) -> float:
    """In split steps of one value in single precision. A few trajectories cannot fill the lanes of a vector."""
    size = 2 if precision == "double" else 1
    fewest = 1.5 if course.modes.dimensions > course.modes.projected else 8 / size
    return steps * course.values * course.step_cost * max(count, fewest) * size


def host_seconds(course: Course, steps: int, trajectories: int, preparation: float) -> float:
    """`preparation` is the cost of a trajectory's initial state, in split steps."""
    per_jump = (
        interval.steps_per_jump(0.0)
        for segment in course.segments
        if course.equations.dynamics(segment.regime).has_jumps
        for interval in segment.intervals
    )
    cost = steps * (course.step_cost + JUMP_COST / min(per_jump, default=math.inf)) + preparation
    return cost * (HOST_SECONDS_PER_VALUE * course.values * trajectories + MEAN_FIELD_STEPS * HOST_SECONDS_PER_STEP)


def record_bytes(course: Course) -> int:
    """What one trajectory adds to a block."""
    per_sample, modes = 0, course.modes
    for recording in course.equations.recordings(course.first_regime).values():
        if recording.groups or recording.pooled:
            continue
        if recording.function:
            per_sample += 16 * modes.components * modes.position_grid.size
        elif not recording.derive:
            per_sample += 8 * sum(math.prod(probe.shape) for probe in recording.probes)
    return per_sample * len(course.plan.times)
