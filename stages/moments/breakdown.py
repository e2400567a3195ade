"""How far a positive-P run can be trusted, and what it leaves out."""

from dataclasses import replace
from typing import Any

import numpy as np

from ...specs.names import ERROR_SUFFIXES
from ...theory.statistics.tails import TAILS, trusted_samples
from ..evolution.records import Records
from .value_warnings import Clock


def trusted_records(records: Records, nonlinear: bool) -> Records:
    """Without the samples at which the tails have taken over."""
    samples = trusted_samples((block.each[TAILS] for block in records.blocks()), records.trajectories, nonlinear)
    for _, fine, _ in records.step_checks():
        samples = min(samples, trusted_samples([fine.each[TAILS]], fine.stop, nonlinear=False))
    return replace(records, samples=samples)


def breakdown_warnings(clock: Clock, samples: int) -> list[str]:
    """`clock` has all the times."""
    if samples == len(clock.times):
        return []
    return [
        f"Positive-P breaks down after {clock.at(samples - 1)} and by {clock.at(samples)}: a few trajectories then "
        "outweigh the rest, so its later values are NaN. More trajectories do not help. More `samples` before that "
        "time show how far it holds."
    ]


def padded_in_time(entry: dict[str, Any], samples: int) -> dict[str, Any]:
    arrays = {key: entry[key] for key in ("value", *ERROR_SUFFIXES) if key in entry}
    return entry | {
        key: np.concatenate([own, np.full((samples - len(own), *own.shape[1:]), np.nan)]) for key, own in arrays.items()
    }
