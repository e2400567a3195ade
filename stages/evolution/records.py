"""Reading what evolution kept, one block at a time."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ...theory.errors import RunError
from .. import Artifact, Parts


@dataclass(frozen=True)
class Block:
    """The records of trajectories start .. stop - 1."""

    start: int
    stop: int
    each: dict[str, np.ndarray]  # (trajectory, sample, ...)
    means: dict[str, np.ndarray]  # pooled records, (sample, ...)
    squares: dict[str, np.ndarray]  # their sums of squared deviations from the mean


def read_block(parts: Parts, name: str) -> Block:
    part = parts.load(name)
    if part is None:
        raise RunError("A block of trajectories has gone from the cache. Run the same command to recompute it.")
    return Block(part["start"], part["stop"], part["each"], part["means"], part["squares"])


@dataclass(frozen=True)
class Records:
    artifact: Artifact  # evolution's
    parts: Parts

    @property
    def times(self) -> np.ndarray:
        return self.artifact["times"]

    @property
    def trajectories(self) -> int:
        return self.artifact["trajectories"]

    @property
    def error_factor(self) -> float:
        """The step error over the change on halving the step: 1 / (1 - 2^-order)."""
        return 1 / (1 - 2.0 ** -self.artifact["order"])

    def blocks(self) -> Iterator[Block]:
        """Every trajectory once, in order. Where the blocks divide depends on the machine."""
        return (read_block(self.parts, name) for name in self.artifact["blocks"])

    def step_check(self) -> tuple[Block, Block] | None:
        """The same few trajectories at the step and at half of it, unless the check is off."""
        names = self.artifact["check"]
        return (read_block(self.parts, names[0]), read_block(self.parts, names[1])) if names else None
