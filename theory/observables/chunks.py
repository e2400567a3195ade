"""Cutting blocks of trajectories anew, so that sums round the same way wherever the blocks divide."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from .recording import Block

CHUNK_VALUES = 1 << 17  # small enough to stay in the processor's cache


@dataclass(frozen=True)
class Chunk:
    """Consecutive trajectories of one jackknife group; in double precision, unless the chunker was told otherwise."""

    group: int
    start: int
    stop: int
    records: dict[str, np.ndarray]  # (trajectory, sample, ...)

    def __getitem__(self, name: str) -> np.ndarray:
        return self.records[name]


class Chunker:
    """Takes blocks in order. Chunks depend only on the `bounds` of the groups and on the size of a record."""

    def __init__(
        self, names: tuple[str, ...], bounds: np.ndarray, values: int = CHUNK_VALUES, promotes: bool = True
    ) -> None:
        self._names, self._bounds, self._values = names, bounds, values
        self._start, self._least_type = 0, float if promotes else np.float32
        self._held: list[list[np.ndarray]] = []

    def split(self, block: Block) -> Iterator[Chunk]:
        arrays = [block.each[name] for name in self._names]
        most = max(1, self._values // sum(array[0].size for array in arrays))
        position = block.start
        while position < min(block.stop, self._bounds[-1]):
            group = int(np.searchsorted(self._bounds, self._start, side="right")) - 1
            stop = min(self._start + most, int(self._bounds[group + 1]))
            pieces = [array[position - block.start : stop - block.start] for array in arrays]
            if stop > block.stop:
                self._held.append([piece.copy() for piece in pieces])  # a view would keep the whole block in memory
                return
            joined = [
                np.concatenate(parts, dtype=np.promote_types(parts[0].dtype, self._least_type))
                for parts in zip(*self._held, pieces, strict=True)
            ]
            chunk = Chunk(group, self._start, stop, dict(zip(self._names, joined, strict=True)))
            self._held, self._start, position = [], stop, stop
            yield chunk
