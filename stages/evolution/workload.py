"""How much work and memory the runs of a timeline take, without running them."""

import math

from .timeline import Timeline

# The `cpu` backend on one core. Only the choice of backend for a short job rests on these.
HOST_SECONDS_PER_WORK, HOST_SECONDS_PER_STEP = 1.5e-8, 1e-4


def span_work(timeline: Timeline, steps: float, count: int, precision: str) -> float:
    """In split steps of one value in single precision. A few trajectories cannot fill the lanes of a vector."""
    is_double = precision == "double"
    fewest = 8 / (1 + is_double) if timeline.modes.projected or not timeline.modes.dimensions else 1.5
    return steps * timeline.values * timeline.step_cost * max(count, fewest) * (1 + is_double)


def host_seconds(work: float, steps: int) -> float:
    """Of the trajectories with that work, and of the runs that check them."""
    return 1.5 * HOST_SECONDS_PER_WORK * work + 6 * HOST_SECONDS_PER_STEP * steps


def record_bytes(timeline: Timeline) -> int:
    """What one trajectory adds to a block."""
    per_sample = 0
    for recording in timeline.recordings(timeline.plan.first_system).values():
        if recording.function:
            per_sample += 16 * timeline.modes.components * timeline.modes.position_grid.size
        elif not recording.pooled:
            per_sample += 8 * sum(math.prod(probe.shape) for probe in recording.probes)
    return per_sample * len(timeline.plan.times)
