"""How much work and memory the runs of a timeline take, without running them."""

import math

from ...theory.stepping.time_grid import TimeGrid
from .recorder import check_size
from .timeline import Timeline

# The `cpu` backend on one core. Only the choice of backend for a short job rests on these.
HOST_SECONDS_PER_VALUE, HOST_SECONDS_PER_STEP = 2.5e-8, 1e-4
JUMP_COST = 6  # of a jump step with its noise, in split steps


def span_work(timeline: Timeline, steps: float, count: int, precision: str) -> float:
    """In split steps of one value in single precision. A few trajectories cannot fill the lanes of a vector."""
    is_double = precision == "double"
    fewest = 1.5 if timeline.modes.dimensions > timeline.modes.projected else 8 / (1 + is_double)
    return steps * timeline.values * timeline.step_cost * max(count, fewest) * (1 + is_double)


def host_seconds(timeline: Timeline, grid: TimeGrid, trajectories: int, lead: int) -> float:
    """Of the trajectories, and of the runs that check them. `lead` counts steps to prepare each."""
    has_jumps = any(own.system.jumps or own.system.reservoir for own in timeline.plan.segments)
    jumps = has_jumps * sum(row.steps / row.per_jump for rows in grid.segments for row in rows)
    steps, values = (grid.total_steps + lead) * timeline.step_cost + JUMP_COST * jumps, timeline.values
    return steps * (
        HOST_SECONDS_PER_VALUE * values * (trajectories + 3 * check_size(timeline)) + 6 * HOST_SECONDS_PER_STEP
    )


def record_bytes(timeline: Timeline) -> int:
    """What one trajectory adds to a block."""
    per_sample = 0
    for recording in timeline.recordings(timeline.plan.first_system).values():
        if recording.groups or recording.pooled:
            continue
        if recording.function:
            per_sample += 16 * timeline.modes.components * timeline.modes.position_grid.size
        elif not recording.derive:
            per_sample += 8 * sum(math.prod(probe.shape) for probe in recording.probes)
    return per_sample * len(timeline.plan.times)
