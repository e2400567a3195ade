"""Changes to the benchmarks' specs, each of which ends in one `evolve`. Every function returns a new spec."""

import copy
from typing import Any

from .experiments import Spec


def samples(spec: Spec) -> int:
    return spec["sequence"][-1]["evolve"]["samples"]


def trajectories(spec: Spec) -> int:
    return spec["sampling"].get("trajectories", 1)


def changed(spec: Spec, section: str, **values: Any) -> Spec:
    return spec | {section: spec.get(section, {}) | values}


def with_trajectories(spec: Spec, count: int) -> Spec:
    return spec if spec["sampling"]["state"] == "mean_field" else changed(spec, "sampling", trajectories=count)


def with_samples(spec: Spec, count: int, interval: float = 1.0) -> Spec:
    """Ends after `count` sample intervals, each `interval` times as long as before."""
    result = copy.deepcopy(spec)
    result["sequence"][-1]["evolve"] |= {
        "duration": _of_duration(spec, count * interval / samples(spec)),
        "samples": count,
    }
    return result


def with_steps(spec: Spec, steps: int, check: bool = False) -> Spec:
    """Fixes the number of steps in a sample interval."""
    return changed(spec, "numerics", step=_of_duration(spec, 1 / (steps * samples(spec))), check_step=check)


def _of_duration(spec: Spec, factor: float) -> float | str:
    value, _, unit = str(spec["sequence"][-1]["evolve"]["duration"]).partition(" ")
    return f"{float(value) * factor!r} {unit}" if unit else float(value) * factor
