"""Runs the moments stage on given mode amplitudes, so that observables can be tested on exactly known states."""

import math
from dataclasses import dataclass, replace
from functools import cache
from itertools import pairwise, product

import numpy as np
from wignerflow.backends.protocol import BackendChoice
from wignerflow.specs.experiment import (
    Basis,
    Component,
    Evolve,
    Experiment,
    GroundState,
    Numerics,
    Sampling,
    System,
    Trap,
)
from wignerflow.stages import Context
from wignerflow.stages.basis import BASIS
from wignerflow.stages.moments.stage import MOMENTS
from wignerflow.theory.arrays import HOST
from wignerflow.theory.basis.selection import select_modes
from wignerflow.theory.equations.master_equation import MasterEquation
from wignerflow.theory.equations.representation import representation_of
from wignerflow.theory.expressions import evaluate
from wignerflow.theory.observables.registry import recordings, requests
from wignerflow.theory.observables.standard_records import standard_recordings
from wignerflow.theory.random import Stream, seed_key
from wignerflow.theory.stepping.pulses import pulse_operation

MASSES = (1.3, 0.8)
TRAP = Trap((1.7, 0.6), (0.4, -0.3))
ACROSS_Y = (Trap((0.0, 0.9), (0.0, -0.3)), Trap((0.0, 1.1), (0.0, 0.2)))
BASES = {
    "plane_wave": Basis("plane_wave", MASSES, (None, None), (4, 3), (2.3, 3.1)),
    "cutoff": Basis("plane_wave", MASSES, (4.0, 12.0), (6, 5), (2.3, 3.1)),
    "harmonic": Basis("harmonic", (1.3, 1.3), (None, None), (3, 2), traps=(TRAP, TRAP)),
    "unequal_harmonic": Basis("harmonic", MASSES, (3.2, None), (3, 2), traps=(TRAP, Trap((2.1, 0.8), (0.1, 0.2)))),
    "mixed": Basis(("plane_wave", "harmonic"), MASSES, (4.0, None), (4, 3), (2.3, None), ACROSS_Y),
}
SAMPLE_INTERVAL = 0.7


def single_modes(count):
    return Basis("single_mode", (1.0,) * count, (None,) * count)


def make_experiment(basis, observables=(), system=None, state="coherent", **changes):
    count = len(basis.masses)
    traps = basis.traps or (None,) * count
    components = tuple(Component(mass, trap=trap) for mass, trap in zip(basis.masses, traps, strict=True))
    system = system or System(components)
    experiment = Experiment(
        names=tuple("abcd"[:count]),
        natural_units=True,
        system=system,
        basis=basis,
        ground_state=GroundState(system, (100.0,) * count),
        sampling=Sampling(state, seed=11),
        sequence=(Evolve(1.0, 1, system),),
        numerics=Numerics(),
        observables=tuple(observables),
    )
    return replace(experiment, **changes)


def complex_noise(rng, *shape):
    """Of mean square 1."""
    return (rng.normal(size=shape) + 1j * rng.normal(size=shape)) / np.sqrt(2)


def with_vacuum(rng, modes, amplitudes, count=None):
    """The Wigner samples of coherent states; `count` copies of one state, if given."""
    shape = np.shape(amplitudes) if count is None else (count, *modes.mask.shape)
    return (amplitudes + complex_noise(rng, *shape) / np.sqrt(2)) * modes.mask


class _Measurement:
    """Of one state (trajectory, component, *shape). Probes share their products of fields."""

    def __init__(self, amplitudes, time):
        self.amplitudes, self.time = amplitudes.astype(complex), time
        self.product = cache(self._product)

    def _product(self, grid, create, annihilate):
        if not create and len(annihilate) == 1:
            return grid.expand(self.amplitudes[:, annihilate[0]], annihilate[0]) / np.sqrt(grid.cell)
        if create and create == annihilate:
            field = self.product(grid, (), create[:1])
            return (field.real**2 + field.imag**2) * self.product(grid, create[1:], create[1:])
        fields = [self.product(grid, (), (j,)) for j in create + annihilate]
        return math.prod([field.conj() for field in fields[: len(create)]] + fields[len(create) :])

    def probe(self, probe):
        grid = probe.grid
        axes, total = list(range(len(grid.shape))), np.zeros((len(self.amplitudes), *probe.shape))
        for term in probe.terms:
            weight = term.weight * evaluate(term.factor, grid.coordinates, self.time) * grid.volumes(probe.summed)
            fields = (
                self.product(grid, term.create, term.annihilate)
                if term.create or term.annihilate
                else np.ones(grid.shape)
            )
            total += np.einsum(np.broadcast_to(weight, grid.shape), axes, fields, [..., *axes], [..., *probe.keep]).real
        return total

    def __call__(self, recording):
        if recording.function:
            return recording.function(self.amplitudes)
        return recording.from_probes([self.probe(probe) for probe in recording.probes])


def record(experiment, amplitudes):
    """Each recording with its values, from amplitudes (trajectory, sample, component, *shape)."""
    modes, representation = select_modes(experiment.basis), representation_of(experiment.sampling)
    equation = MasterEquation.of(modes, experiment.system)
    wanted = standard_recordings(modes) | recordings(
        requests(experiment), equation, representation, amplitudes[:, 0].mean(axis=0)
    )
    values = {name: [] for name in wanted}
    for sample, readout in product(range(amplitudes.shape[1]), {each.readout for each in wanted.values()}):
        state = amplitudes[:, sample].astype(complex)
        if readout:
            rotation = pulse_operation(modes, readout, Stream.READOUT, 0, representation)
            state = rotation.apply(state, seed_key(experiment.sampling.seed), np.arange(len(state)))
        measure = _Measurement(state, sample * SAMPLE_INTERVAL)
        for name, recording in wanted.items():
            if recording.readout == readout:
                values[name].append(measure(recording))
        measure.product.cache_clear()
    return {name: (recording, np.stack(values[name], axis=1)) for name, recording in wanted.items()}


def _block(records, start, stop):
    pooled = {name: values[start:stop] for name, (recording, values) in records.items() if recording.pooled}
    grouped = {name: own for name, own in records.items() if own[0].groups}
    return {
        "sums": {
            name: np.stack([own.group_sums(sample, HOST) for sample in values[start:stop].swapaxes(0, 1)], axis=1)
            for name, (own, values) in grouped.items()
        },
        "groups": {name: own.groups for name, (own, _) in grouped.items()},
        "shots": {name: values[start : min(stop, own.shots)] for name, (own, values) in records.items() if own.shots},
        "start": start,
        "stop": stop,
        "each": {name: values[start:stop] for name, (_, values) in records.items() if name not in pooled | grouped},
        "means": {name: values.mean(axis=0) for name, values in pooled.items()},
        "squares": {name: values.var(axis=0) * len(values) for name, values in pooled.items()},
    }


class _Parts(dict):
    load = dict.get


@dataclass
class Outcome:
    artifact: dict

    def __getitem__(self, name):
        return next(e for e in self.artifact["observables"] + self.artifact["validity"] if e["name"] == name)

    @property
    def warnings(self):
        return self.artifact["warnings"]

    def deviations(self, name, exact):
        """In standard errors. Rounding is allowed for, since a padded zero has no error."""
        entry = self[name]
        assert entry["value"].shape[1:] == np.shape(exact)
        return np.abs(entry["value"][0] - exact) / (entry["stderr"][0] + 1e-9 * np.abs(exact).max() + 1e-300)


def moments(experiment, amplitudes, cuts=(), check=None):
    """`amplitudes` may lack the sample axis. `check` holds those at the step and half of it; `cuts` divide blocks."""

    def sampled(array):
        return array if array.ndim == len(experiment.basis.shape) + 3 else array[:, None]

    count, samples = sampled(amplitudes).shape[:2]
    records = record(experiment, sampled(amplitudes))
    parts = _Parts({f"block-{a}": _block(records, a, b) for a, b in pairwise([0, *cuts, count])})
    evolution = {"times": SAMPLE_INTERVAL * np.arange(samples), "trajectories": count, "order": 2, "step": 0.01}
    evolution |= {"blocks": list(parts), "check": ["coarse", "fine"] if check else []}
    for name, array in zip(evolution["check"], check or (), strict=True):
        parts[name] = _block(record(experiment, sampled(array)), 0, len(array))
    context = Context(BackendChoice("cpu"), None, None, None, {"evolution": parts}, lambda *_: None)
    upstream = {"basis": BASIS.compute(experiment.basis, {}, context), "evolution": evolution}
    upstream["ground_state"] = {"amplitudes": sampled(amplitudes)[:, 0].mean(axis=0)}
    return Outcome(MOMENTS.compute(MOMENTS.settings(experiment), upstream, context))
