"""Trajectories whose preparation was costly, kept among the sampling stage's parts for any sequence to start from."""

import re

import numpy as np

from ...theory.sampling.preparation import Preparation
from .. import Artifact, Parts


class InitialStates:
    def __init__(self, preparation: Preparation | None, parts: Parts | None) -> None:
        self._parts = parts if preparation and preparation.cost() else None
        self._operations = len(preparation.operations) if preparation else 0

    def is_start(self, state: Artifact) -> bool:
        return self._parts is not None and (state["prepared"], state["move"]) == (self._operations, 0)

    def is_unprepared(self, state: Artifact) -> bool:
        return self._parts is not None and state["prepared"] < self._operations

    def save(self, state: Artifact) -> None:
        assert self._parts
        self._parts.save(f"initial-{state['start']}-{state['stop']}", {"amplitudes": state["amplitudes"]})

    def stored_count(self) -> int:
        """Of the first trajectories, without a gap."""
        reached = 0
        for first, last in self._ranges():
            reached = max(reached, last * (first <= reached))
        return reached

    def _ranges(self) -> list[tuple[int, int]]:
        matches = (re.fullmatch(r"initial-(\d+)-(\d+)", name) for name in self._parts.names()) if self._parts else ()
        return sorted((int(own[1]), int(own[2])) for own in matches if own)

    def load(self, start: int, stop: int) -> Artifact:
        """What a block's state has of them. Empty unless they are all there."""
        if self._parts is None:
            return {}
        pieces, reached = [], start
        for first, last in self._ranges():
            if first <= reached < min(last, stop) and (part := self._parts.load(f"initial-{first}-{last}")):
                pieces.append(part["amplitudes"][reached - first : stop - first])
                reached = last
        return {"amplitudes": np.concatenate(pieces), "prepared": self._operations} if reached >= stop else {}
