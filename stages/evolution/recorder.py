"""What is measured on a block of trajectories at each sample."""

from collections import defaultdict
from collections.abc import Mapping, Sequence

import numpy as np

from ...backends.protocol import Backend
from ...theory.arrays import HOST
from ...theory.observables.recording import Recording
from ...theory.statistics.probes import Probe
from ...theory.stepping.imprints import InstantOperation
from .. import Artifact
from .equations import Equations
from .fields import Fields
from .operations import Sample

PAIRED_VALUES = 2**22  # of a pooled record: while the checked trajectories have no more, they keep their own too
RECORD_KINDS = {"each": 1, "paired": 1, "sums": 1, "shots": 1, "means": 0, "squares": 0}  # the axis of the samples


class Recorder:
    def __init__(self, equations: Equations, backend: Backend, state: Artifact, keeps_pairs: bool) -> None:
        self._equations, self._backend, self._keeps_pairs = equations, backend, keeps_pairs
        self._trajectories, self._groups = np.arange(state["start"], state["stop"]), dict(state["groups"])
        self._records = {
            kind: defaultdict(list, {name: [values] for name, values in state[kind].items()}) for kind in RECORD_KINDS
        }

    def probes(self, sample: Sample) -> list[Probe]:
        """Those that need no readout."""
        recordings = self._equations.recordings(sample.regime).values()
        return [probe for recording in recordings if not recording.readout for probe in self._probes(recording)]

    def record(self, sample: Sample, fields: Fields) -> None:
        recordings, values = self._equations.recordings(sample.regime), dict(fields.records)
        for pulse in dict.fromkeys(recording.readout for recording in recordings.values()):
            group = {name: recording for name, recording in recordings.items() if recording.readout == pulse}
            readouts = self._equations.readouts(pulse, sample.time)
            measured = fields.probed([p for r in group.values() for p in self._probes(r)], sample.time, readouts)
            needs_amplitudes = any(recording.function for recording in group.values())
            values |= self._values(group, measured, self._amplitudes(fields, readouts) if needs_amplitudes else None)
        for name, value in values.items():
            self._keep(name, recordings.get(name, Recording()), value, sample.number)

    def gathered(self) -> Artifact:
        records = {
            kind: {name: np.concatenate(samples, axis=axis) for name, samples in self._records[kind].items()}
            for kind, axis in RECORD_KINDS.items()
        }
        return {**records, "groups": self._groups}

    def _probes(self, recording: Recording) -> Sequence[Probe]:
        return recording.probes

    def _values(
        self, group: Mapping[str, Recording], measured: Mapping[Probe, np.ndarray], amplitudes: np.ndarray | None
    ) -> dict[str, np.ndarray]:
        values = {}
        for name, recording in group.items():
            if recording.function:
                assert amplitudes is not None
                values[name] = np.array(
                    recording.function(amplitudes.astype(complex) if recording.in_double else amplitudes)
                )
            else:
                with np.errstate(all="ignore"):
                    values[name] = recording.from_probes([measured[probe] for probe in recording.probes])
        return values

    def _keep(self, name: str, recording: Recording, value: np.ndarray, earlier_samples: int) -> None:
        records, shots = self._records, recording.shots - self._trajectories[0]
        if shots > 0:
            records["shots"][name].append(value[:shots, None].copy())
        if recording.groups:
            records["sums"][name].append(self._group_sums(recording, value)[:, None])
            self._groups[name] = recording.groups
        elif recording.pooled:
            mean = value.mean(axis=0)
            records["means"][name].append(mean[None])
            records["squares"][name].append(np.square(value - mean).sum(axis=0)[None])
            if self._keeps_pairs and (earlier_samples + 1) * value.size <= PAIRED_VALUES:
                records["paired"][name].append(value[:, None])
            else:
                records["paired"].pop(name, None)
        else:
            records["each"][name].append(value[:, None])

    def _group_sums(self, recording: Recording, values: np.ndarray) -> np.ndarray:
        arrays = self._backend.arrays if recording.products and self._backend.has_doubles else HOST
        return recording.group_sums(values, arrays)

    def _amplitudes(self, fields: Fields, readouts: Sequence[InstantOperation]) -> np.ndarray:
        amplitudes = fields.ensemble.amplitudes()
        for readout in readouts:
            amplitudes = readout.apply(amplitudes.astype(complex), self._equations.start.key, self._trajectories)
        return amplitudes
