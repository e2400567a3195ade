"""Reading what evolution kept, one block at a time."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ..theory.errors import RunError
from .stage import Artifact, Parts


@dataclass(frozen=True)
class Block:
    """The records of trajectories start .. stop - 1."""

    start: int
    stop: int
    each: dict[str, np.ndarray]  # (trajectory, sample, ...)
    means: dict[str, np.ndarray]  # pooled records, (sample, ...)
    squares: dict[str, np.ndarray]  # their sums of squared deviations from the mean

    @classmethod
    def read(cls, part: Artifact) -> "Block":
        return cls(part["start"], part["stop"], part["each"], part["means"], part["squares"])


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
        return map(self._block, self.artifact["blocks"])

    def step_check(self) -> tuple[Block, Block] | None:
        """The same few trajectories at the step and at half of it, unless the check is off."""
        names = self.artifact["check"]
        return (self._block(names[0]), self._block(names[1])) if names else None

    def _block(self, name: str) -> Block:
        part = self.parts.load(name)
        if part is None:
            raise RunError("A block of trajectories has gone from the cache. Run the same command to recompute it.")
        return Block.read(part)
