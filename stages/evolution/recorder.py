"""What is measured on a block of trajectories as it evolves."""

import math
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace

import numpy as np

from ...backends.protocol import Backend, Ensemble
from ...theory.arrays import HOST
from ...theory.errors import RunError
from ...theory.features.aliasing import ActingFormula, aliasing_error
from ...theory.observables.recording import Recording
from ...theory.random import Stream
from ...theory.statistics.probes import Probe
from ...theory.stepping.imprints import InstantOperation
from ...theory.stepping.time_grid import TimeGrid
from ...theory.stepping.time_steps import LARGE_FIELD
from .. import Artifact
from .timeline import Sample, Timeline, Watch

FEWEST_CHECKED = 8
LARGE_CHECKED = 2  # a large field averages over itself
PAIRED_VALUES = 2**22  # of a pooled record: if the checked trajectories have no more, they keep their own too
MOST_CAPPED = 1e-8  # of a component's atoms, in the modes whose energies are capped
MOST_WATCHED = 16  # trajectories
WATCHED = ("overlap", "crowding", "shell", "edge")
# The axis along which each kind of record grows. "between" has the watched records, and "watch" their times.
RECORD_KINDS = {"each": 1, "paired": 1, "between": 1, "sums": 1, "shots": 1, "means": 0, "squares": 0, "watch": 0}


class DivergenceError(RunError):
    pass


def check_size(timeline: Timeline) -> int:
    """How many trajectories are rerun at half the step: more where they are cheap."""
    if not timeline.representation.stochastic:
        return 1
    if timeline.modes.size >= LARGE_FIELD:
        return LARGE_CHECKED
    return min(max(2 ** int(math.log2(2**14 / timeline.modes.size)), FEWEST_CHECKED), 256)


class Recorder:
    def __init__(
        self, timeline: Timeline, grid: TimeGrid, backend: Backend, ensemble: Ensemble, state: Artifact
    ) -> None:
        self._capped_atoms = timeline.capped_atoms(grid)
        self._backend, self._groups = backend, dict(state["groups"])
        self._timeline, self._ensemble, self._state = timeline, ensemble, state
        self._new: dict[str, dict[str, list[np.ndarray]]] = {kind: defaultdict(list) for kind in RECORD_KINDS}
        self._aliasing = dict(state["aliasing"])
        is_checked = timeline.representation.stochastic and (state["start"], state["stop"]) == (0, check_size(timeline))
        self._most_paired = is_checked * PAIRED_VALUES / len(timeline.plan.times)

    @property
    def is_lost(self) -> bool:
        """Whether further steps would be in vain."""
        return False

    def record(self, moment: Sample | Watch) -> None:
        if isinstance(moment, Watch):
            # All the standard records, so that the kernel of a plain sample serves.
            values = self._measure(self._timeline.standard, moment.time)
            self._new["watch"]["time"].append(np.array([moment.time]))
            for name in values.keys() & WATCHED:
                self._new["between"][name].append(values[name][:MOST_WATCHED, None])
            return
        recordings = self._timeline.recordings(moment.system)
        self._keep(recordings, self._measure(recordings, moment.time))

    def _keep(self, recordings: Mapping[str, Recording], values: Mapping[str, np.ndarray]) -> None:
        for name, value in values.items():
            own = recordings.get(name, Recording())
            if own.shots > self._state["start"]:
                self._new["shots"][name].append(value[: own.shots - self._state["start"], None].copy())
            if own.groups:
                self._new["sums"][name].append(self._group_sums(own, value)[:, None])
                self._groups[name] = own.groups
            elif own.pooled:
                mean = value.mean(axis=0)
                self._new["means"][name].append(mean[None])
                self._new["squares"][name].append(np.square(value - mean).sum(axis=0)[None])
                if value.size <= self._most_paired:
                    self._new["paired"][name].append(value[:, None])
            else:
                self._new["each"][name].append(value[:, None])

    def _group_sums(self, recording: Recording, values: np.ndarray) -> np.ndarray:
        arrays = self._backend.arrays if recording.products and self._backend.has_doubles else HOST
        return recording.group_sums(values, arrays)

    def check(self, time: float) -> None:
        self._measure({"overlap": self._timeline.standard["overlap"]}, time)

    def inspect(self, products: Iterable[ActingFormula], amplitudes: np.ndarray) -> None:
        """Keeps the worst case of each kind of formula, with what is needed to say how many points would do."""
        for acting in (replace(own, by_mode=self._timeline.plan.shows_modes) for own in products):
            error = aliasing_error(self._timeline.modes, acting, amplitudes.astype(complex))
            if error > self._aliasing.get(acting.name, {"error": 1e-9})["error"]:
                self._aliasing[acting.name] = {"error": error, "formula": acting.as_text(), "amplitudes": amplitudes}

    def gathered(self) -> Artifact:
        """The records so far, with the new samples after the earlier ones."""
        result = {kind: dict(self._state[kind]) for kind in self._new}
        for kind, records in self._new.items():
            for name, samples in records.items():
                earlier = [result[kind][name]] if name in result[kind] else []
                result[kind][name] = np.concatenate(earlier + samples, axis=RECORD_KINDS[kind])
        return result | {"aliasing": self._aliasing, "groups": self._groups}

    def _measure(self, recordings: Mapping[str, Recording], time: float) -> dict[str, np.ndarray]:
        values: dict[str, np.ndarray] = {}
        for pulse in dict.fromkeys(recording.readout for recording in recordings.values()):
            group = {name: recording for name, recording in recordings.items() if recording.readout == pulse}
            readouts = [] if pulse is None else self._timeline.pulses(pulse, Stream.READOUT, 0, time)
            values |= self._values(group, time, readouts)
        return values

    def _values(
        self, group: Mapping[str, Recording], time: float, readouts: Sequence[InstantOperation]
    ) -> dict[str, np.ndarray]:
        probes = [probe for own in group.values() for probe in own.probes]
        measured = self._probed([*probes, *(() if readouts else self._capped_atoms)], time, readouts)
        with np.errstate(all="ignore"):  # the norms show a divergence
            values = {name: r.from_probes([measured[own] for own in r.probes]) for name, r in group.items() if r.probes}
        if not readouts:
            self._check_norms(values["overlap"], time)
            self._check_caps(values["overlap"], [measured[own] for own in self._capped_atoms], time)
        functions = {name: (r.function, r.in_double) for name, r in group.items() if r.function}
        amplitudes = self._amplitudes(readouts) if functions else np.zeros(())
        for name, (function, in_double) in functions.items():
            values[name] = np.array(function(amplitudes.astype(complex) if in_double else amplitudes))
        return values

    def _probed(
        self, probes: Iterable[Probe], time: float, readouts: Sequence[InstantOperation]
    ) -> dict[Probe, np.ndarray]:
        unique = list(dict.fromkeys(probes))
        return dict(zip(unique, self._ensemble.measure(unique, time, *readouts) if unique else (), strict=True))

    def _amplitudes(self, readouts: Sequence[InstantOperation]) -> np.ndarray:
        amplitudes, trajectories = self._ensemble.amplitudes(), np.arange(self._state["start"], self._state["stop"])
        for readout in readouts:
            amplitudes = readout.apply(amplitudes.astype(complex), self._timeline.start.key, trajectories)
        return amplitudes

    def _check_caps(self, overlap: np.ndarray, capped: Sequence[np.ndarray], time: float) -> None:
        norms = overlap.T[:: self._timeline.modes.components + 1]
        if any(np.any(own > MOST_CAPPED * norm) for own, norm in zip(capped, norms, strict=False)):
            raise DivergenceError(f"Atoms reached the modes whose energies are capped by t = {time:.4g}.")

    def _check_norms(self, overlap: np.ndarray, time: float) -> None:
        """A norm far above what the equations and the vacuum's fluctuations allow has diverged."""
        timeline, modes = self._timeline, self._timeline.modes
        with np.errstate(all="ignore"):
            norms = sum(overlap.T[:: modes.components + 1], np.zeros(()))
        if self._state["bounds"] is None:
            vacuum = (30 + modes.counts.sum()) * timeline.representation.stochastic
            self._state["bounds"] = np.minimum((1.5 * norms + vacuum + 1e-30) * timeline.growth, 1e100)
        sound = np.isfinite(norms) & (norms <= self._state["bounds"])
        if not sound.all():
            cause = " Or the gain may outgrow every loss." if np.isinf(timeline.growth) else ""
            raise DivergenceError(
                f"Trajectory {self._state['start'] + int(np.argmin(sound))} diverged by t = {time:.4g}. "
                f"Set a shorter numerics.step, or leave it out and lower numerics.tolerance.{cause}"
            )
