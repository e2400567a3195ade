"""What is measured on a block of positive-P trajectories: the same records, and how far each has strayed."""

from collections.abc import Mapping, Sequence
from functools import lru_cache

import numpy as np

from ...theory.observables.continuation import IMAGINARY, continued, continued_amplitudes, real_part
from ...theory.observables.recording import Recording
from ...theory.statistics.tails import TAILS, tail_probe
from ...theory.stepping.imprints import InstantOperation
from .recorder import Recorder
from .timeline import Sample, Watch

LARGEST = 1e30  # a record beyond this has escaped. It is kept as zero, so that sums stay finite

_continued = lru_cache(4096)(continued)
_tail_probe = lru_cache(4)(tail_probe)


class DoubledRecorder(Recorder):
    """The state's "bounds" hold each trajectory's greatest density since the last sample."""

    @property
    def is_lost(self) -> bool:
        """One trajectory that has escaped ends the whole ensemble."""
        return self._state["bounds"] is not None and not np.isfinite(self._state["bounds"]).all()

    def check(self, time: float) -> None:
        self._peak_densities(time)

    def _peak_densities(self, time: float) -> np.ndarray:
        (powers,) = self._ensemble.measure([_tail_probe(self._timeline.modes)], time)
        densities = np.where(np.isfinite(powers) & (powers < LARGEST**4), powers, np.inf) ** 0.25
        earlier = self._state["bounds"]
        self._state["bounds"] = densities if earlier is None else np.maximum(earlier, densities)
        return densities

    def record(self, moment: Sample | Watch) -> None:
        assert isinstance(moment, Sample)
        recordings, now = self._timeline.recordings(moment.system), self._peak_densities(moment.time)
        greatest = self._state["bounds"]
        self._keep(recordings, self._measure(recordings, moment.time) | {TAILS: np.stack([now, greatest], axis=1)})
        self._state["bounds"] = np.where(np.isfinite(greatest), 0.0, greatest)

    def _group_sums(self, recording: Recording, values: np.ndarray) -> np.ndarray:
        if not recording.products:
            return super()._group_sums(recording, values)
        return super()._group_sums(recording, values[0]) - super()._group_sums(recording, values[1])

    def _keep(self, recordings: Mapping[str, Recording], values: Mapping[str, np.ndarray]) -> None:
        """Sums of products take both parts together."""
        joined = dict(values)
        for name in (name for name, own in recordings.items() if own.products):
            joined[name] = np.stack([joined[name], joined.pop(name + IMAGINARY)])
        super()._keep(recordings, joined)

    def _values(
        self, group: Mapping[str, Recording], time: float, readouts: Sequence[InstantOperation]
    ) -> dict[str, np.ndarray]:
        count, values = self._timeline.modes.components, dict[str, np.ndarray]()
        probes = {
            name: [
                [_continued(probe, count, imaginary) for probe in own.probes]
                for imaginary in (False, True)[: 1 + bool(own.covaries or own.products or own.derive)]
            ]
            for name, own in group.items()
        }
        measured = self._probed(
            (probe for parts in probes.values() for part in parts for probe in part), time, readouts
        )
        with np.errstate(all="ignore"):
            has_functions = any(own.function for own in group.values())
            amplitudes = continued_amplitudes(_finite(self._amplitudes(readouts))) if has_functions else ()
            for name, own in group.items():
                parts = [[measured[probe] for probe in part] for part in probes[name]]
                if own.derive:
                    results = [real_part(own.derive, *parts)]
                else:
                    results = list(map(own.function, amplitudes) if own.function else map(own.from_probes, parts))
                values |= {name + end: _finite(part) for end, part in zip(("", IMAGINARY), results, strict=False)}
        return values


def _finite(values: np.ndarray) -> np.ndarray:
    return np.where(np.abs(values) < LARGEST**4, values, 0)
