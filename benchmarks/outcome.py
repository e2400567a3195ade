"""What one run of either code gives."""

from dataclasses import dataclass, field

import numpy as np


class BenchmarkError(Exception):
    """A contestant could not be built or run."""


@dataclass(frozen=True)
class Outcome:
    values: dict[str, np.ndarray]  # each observable at every sample; from wignerflow, its errors too
    trajectories: int
    steps: int
    seconds: float
    method: str = ""
    loss_steps: int = 0
    peak_bytes: int = 0
    device: str = ""
    ground_state: np.ndarray | None = field(default=None, repr=False)


@dataclass(frozen=True)
class Figure:
    subject: str
    values: np.ndarray | float  # of each repeat
    unit: str = ""
