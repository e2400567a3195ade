"""Initial trajectories among the sampling stage's parts: those that were given, or costly to make."""

import re

import numpy as np

from ....theory.errors import RunError
from ... import Artifact, Parts
from ..job import Setup


class InitialStates:
    def __init__(self, setup: Setup, parts: Parts) -> None:
        preparation = setup.preparation
        self._parts, self._are_given = parts, bool(setup.job.sampling.get("stored"))
        self._costly_operations = len(preparation.operations) if preparation and preparation.cost() else 0

    def is_start(self, state: Artifact) -> bool:
        return 0 < self._costly_operations == state["prepared"] and not state["position"]

    def is_unprepared(self, state: Artifact) -> bool:
        return state["prepared"] < self._costly_operations

    def has(self, start: int, stop: int) -> bool:
        return not self._costly_operations or _name(start, stop) in self._parts.names()

    def save(self, state: Artifact) -> None:
        self._parts.save(_name(state["start"], state["stop"]), {"amplitudes": state["amplitudes"]})

    def load(self, start: int, stop: int) -> Artifact:
        """What a block's state has of them; empty if they are still to be drawn.

        Those that were prepared in another block would differ in their rounding, which chaos amplifies.
        """
        if self._are_given:
            return {"amplitudes": self._given(start, stop)}
        if self._costly_operations and (part := self._parts.load(_name(start, stop))):
            return {"amplitudes": part["amplitudes"], "prepared": self._costly_operations}
        return {}

    def _given(self, start: int, stop: int) -> np.ndarray:
        matches = (re.fullmatch(r"initial-(\d+)-(\d+)", name) for name in self._parts.names())
        pieces, reached = [], start
        for first, last in sorted((int(match[1]), int(match[2])) for match in matches if match):
            if first <= reached < min(last, stop) and (part := self._parts.load(_name(first, last))):
                pieces.append(part["amplitudes"][reached - first : stop - first])
                reached = last
        if reached < stop:
            raise RunError("Initial trajectories have gone from the cache. Run the same command to recompute them.")
        return np.concatenate(pieces)


def _name(start: int, stop: int) -> str:
    return f"initial-{start}-{stop}"
