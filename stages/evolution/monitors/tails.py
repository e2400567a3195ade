"""How far each positive-P trajectory strays, at the samples and between them."""

import numpy as np

from ....theory.statistics.tails import TAILS
from ....theory.stepping.time_steps import StepBatch
from ... import Artifact
from ..equations import Equations
from ..fields import Fields
from ..operations import Operation, Pause, Sample

ESCAPED = 1e120  # a record beyond this is of a trajectory that has escaped
FEWEST_STEPS, CHECKS_TO_DOUBLE = 4, 32  # between two checks; and the checks while the time so far doubles


def steps_between_tail_checks(batch: StepBatch) -> float:
    """A trajectory may make an excursion and return."""
    return max(FEWEST_STEPS, batch.first / CHECKS_TO_DOUBLE)


class Tails:
    def __init__(self, equations: Equations, state: Artifact) -> None:
        self._probe = equations.tail_probe
        self._greatest = state.get("bounds", 0.0)  # each trajectory's density since the last sample

    def see(self, operation: Operation, fields: Fields) -> None:
        if isinstance(operation, Sample | Pause):
            powers = fields.probed([self._probe], operation.time)[self._probe]
            densities = np.where(np.isfinite(powers) & (powers < ESCAPED), powers, np.inf) ** 0.25
            self._greatest = np.maximum(self._greatest, densities)
            if isinstance(operation, Sample):
                fields.records[TAILS] = np.stack([densities, self._greatest], axis=1)
                self._greatest = np.where(np.isfinite(self._greatest), 0.0, self._greatest)
        fields.are_lost = not np.isfinite(self._greatest).all()  # one that has escaped ends the whole ensemble

    def report(self) -> Artifact:
        return {"bounds": self._greatest}
