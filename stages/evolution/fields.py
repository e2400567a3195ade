"""A block's fields at one moment, as the recorder and the monitors see them."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from ...backends.protocol import Ensemble
from ...theory.observables.recording import Recording
from ...theory.statistics.probes import Probe
from ...theory.stepping.imprints import InstantOperation


@dataclass
class Fields:
    ensemble: Ensemble
    steps: int  # taken so far
    records: dict[str, np.ndarray] = field(default_factory=dict)  # that monitors add to this moment's sample
    are_lost: bool = False  # whether a monitor has found that nothing later can be used
    _measured: dict[Probe, np.ndarray] = field(default_factory=dict)

    def probed(
        self, probes: Iterable[Probe], time: float, readouts: Sequence[InstantOperation] = ()
    ) -> dict[Probe, np.ndarray]:
        """Without readouts, each probe is measured once, whoever asks for it."""
        measured = {} if readouts else self._measured
        if missing := [probe for probe in dict.fromkeys(probes) if probe not in measured]:
            measured.update(zip(missing, self.ensemble.measure(missing, time, *readouts), strict=True))
        return measured

    def measure(self, recordings: Mapping[str, Recording], time: float) -> dict[str, np.ndarray]:
        """Of plain records."""
        measured = self.probed((probe for recording in recordings.values() for probe in recording.probes), time)
        return {name: r.from_probes([measured[probe] for probe in r.probes]) for name, r in recordings.items()}
