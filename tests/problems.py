"""Small problems with every term switched on, and no two sizes or constants alike, for driving a backend directly."""

from dataclasses import replace

import numpy as np
from wignerflow.backends import BackendChoice, open_backend
from wignerflow.specs.experiment import Basis, Component, Coupling, Loss, Pulse, System, Trap
from wignerflow.theory.basis.modes import select_modes
from wignerflow.theory.equations.dynamics import system_dynamics
from wignerflow.theory.ground_state.initial_guess import first_guesses
from wignerflow.theory.observables.standard_records import standard_recordings
from wignerflow.theory.random import Stream, seed_key
from wignerflow.theory.sampling.distribution import Distribution
from wignerflow.theory.sampling.initial_states import coherent_noise
from wignerflow.theory.statistics.probes import Probe, Term
from wignerflow.theory.stepping.pulses import pulse_rotation
from wignerflow.theory.stepping.time_steps import stretches

MASSES = (1.3, 0.8)


def traps(dimensions, alike=False):
    first = Trap((1.1, 0.7, 0.9)[:dimensions], (0.0,) * dimensions)
    return first, first if alike else Trap((1.4, 0.6, 1.2)[:dimensions], (0.2, 0.0, -0.1)[:dimensions])


def plane_waves(*points, cutoffs=(None, None)):
    return Basis("plane_wave", MASSES, cutoffs, points, tuple(2 + n**0.7 for n in points))


def oscillators(*counts, cutoffs=(None, None), alike=True):
    return Basis("harmonic", MASSES[:1] * 2 if alike else MASSES, cutoffs, counts, traps=traps(len(counts), alike))


SINGLE_MODE = Basis("single_mode", MASSES, (None, None))


def system_for(basis, losses=True, driven=True):
    own = basis.traps or (traps(len(basis.shape)) if basis.shape else (None, None))
    place = "x" if basis.shape else 0.3
    bump = ("mul", 0.7, ("exp", ("neg", ("pow", ("sub", place, ("sin", "t")), 2.0)))) if driven else 0.0
    coupling = Coupling((0, 1), ("mul", 0.9, ("cos", "t")), ("mul", 0.2, place))
    return System(
        (Component(basis.masses[0], 0.0, own[0], bump), Component(basis.masses[1], 0.37, own[1])),
        ((0.011, 0.007), (0.007, 0.013)),
        (Loss((0, 1), 0.03), Loss((1, 1), 7e-4), Loss((3, 0), 2e-6)) if losses else (),
        (coupling,) if driven else (),
    )


class Problem:
    def __init__(self, basis, quantum=True, **terms):
        self.modes, self.system, self.quantum = select_modes(basis), system_for(basis, **terms), quantum
        mean = first_guesses(self.modes, replace(self.system, couplings=()), (170.0, 60.0))[0]
        self.distribution = Distribution(mean, tuple(coherent_noise(self.modes)) if quantum else (), seed_key(7))
        self.dynamics = replace(system_dynamics(self.modes, self.system, quantum), frame=0.4 * self.modes.projected)
        self.pulse = pulse_rotation(self.modes, Pulse((1, 0), 1.1, 0.4, 0.05, 0.08), Stream.PULSE, 3, quantum)

    def ensemble(self, choice, count, first=0, precision="double"):
        choice = BackendChoice(choice) if isinstance(choice, str) else choice
        ensemble = open_backend(choice).ensemble(self.modes, self.distribution, count, precision)
        ensemble.start(first, count)
        return ensemble

    def advance(self, ensemble, duration, count, per_loss=3, halved=False):
        for stretch in stretches(self.dynamics, 0.2, duration, count, 11, per_loss):
            ensemble.advance(self.dynamics, stretch.steps(halved))
        return ensemble.amplitudes()

    def probes(self):
        modes = self.modes
        probes = [probe for recording in standard_recordings(modes).values() for probe in recording.probes]
        moving = ("cos", ("mul", "t", "x" if modes.dimensions else 2.0))
        terms = (Term(0.3 - 0.2j, (0, 0), (0, 1)), Term(1.7, (1,), (1,), moving), Term(0.6))
        probes.append(Probe(modes.quadrature([4]), terms))
        axes = tuple(range(modes.dimensions))
        for keep in dict.fromkeys([axes, axes[:1], axes[1:]] if axes else []):
            probes += [
                Probe(modes.position_grid, terms, keep),
                Probe(modes.momentum_grid, (Term(1.0, (1,), (1,)),), keep),
            ]
        return probes

    def story(self, choice, count, precision="double"):
        """Everything that a short run gives."""
        ensemble = self.ensemble(choice, count, 5, precision)
        results = [ensemble.amplitudes()]
        ensemble.rotate(self.pulse)
        results += [ensemble.amplitudes(), self.advance(ensemble, 0.1, 6), self.advance(ensemble, 0.05, 4, halved=True)]
        return [*results, *ensemble.measure(self.probes(), 0.6, self.pulse), ensemble.amplitudes()]


def assert_same_story(found, expected, tolerance):
    for number, (one, other) in enumerate(zip(found, expected, strict=True)):
        assert one.shape == other.shape
        assert np.abs(one - other).max() <= tolerance * max(np.abs(other).max(), 1), f"result {number}"
