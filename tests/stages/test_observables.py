"""Every observable on a mixture of coherent states, whose normally ordered moments are those of their amplitudes.

There is about one atom a mode, so each ordering correction is many standard errors.
"""

from dataclasses import replace
from functools import cache
from math import factorial

import numpy as np
import pytest
from scipy.special import eval_hermite
from synthetic_records import BASES, complex_noise, make_experiment, moments, with_vacuum
from systems import Coupling, make_system
from wignerflow.specs.experiment import Component, Observable, Pulse, Trap
from wignerflow.theory.basis.selection import select_modes
from wignerflow.theory.equations.representation import WIGNER
from wignerflow.theory.random import Stream, seed_key
from wignerflow.theory.stepping.pulses import pulse_operation

STATES = 3
COUNTS = {"plane_wave": 16000, "cutoff": 2000, "harmonic": 1200, "unequal_harmonic": 800, "mixed": 1600}
PAIR = (0, 1)
WEIGHTS = (0.7, -1.9)
READOUT = Pulse((1, 0), 0.9, 0.4)
OBSERVABLES = {
    "population": {"components": PAIR},
    "number_variance": {"weights": WEIGHTS},
    "visibility": {"components": PAIR},
    "spin": {"components": (1, 0)},
    "spin_covariance": {"components": PAIR},
    "phase_noise": {"components": PAIR},
    "squeezing": {"components": PAIR},
    "density": {"components": (0,)},
    "density/line": {"components": PAIR, "axes": (0,)},
    "momentum_density": {"components": (0,), "axes": (1,)},
    "mode_population": {"components": (0,)},
    "position": {"components": (0,), "axes": (0,)},
    "width": {"components": PAIR, "axes": (1,)},
    "moment": {"create": (0, 1, 1), "annihilate": (0, 1, 1)},
    "moment/complex": {"create": (0, 1), "annihilate": (1, 1), "axes": (0, 1)},
    "moment/odd": {"create": (1,), "annihilate": (1, 1), "axes": (0, 1)},
    "moment/line": {"create": (0, 0), "annihilate": (0, 1), "axes": (1,)},
    "correlation": {"components": (0, 0)},
    "correlation/mixed": {"components": (1, 0, 1)},
    "coherence": {"components": (1,), "axes": (0,)},
    "condensate_fraction": {"components": (1,)},
    "energy": {},
}


def mode_functions(modes, j, axis, x):
    """(point, mode), written without the package's transforms."""
    if modes.axes[axis].periodic:
        return np.exp(1j * np.outer(x, modes.labels(axis))) / np.sqrt(modes.box[axis])
    length = (modes.masses[j] * modes.frequencies[j, axis]) ** -0.5
    u = (x - modes.centers[j, axis]) / length
    norms = [np.sqrt(2**n * factorial(n) * np.sqrt(np.pi) * length) for n in range(modes.shape[axis])]
    return np.stack([eval_hermite(n, u) * np.exp(-(u**2) / 2) / norm for n, norm in enumerate(norms)], axis=1)


def mixed_system(basis):
    traps = (Trap((1.2, 0.7), (0.0, 0.0)), None) if basis.kind == "harmonic" else (None, None)
    components = Component(basis.masses[0], 0.6, traps[0]), Component(basis.masses[1], -1.4, traps[1], ("cos", "t"))
    coupling = Coupling(PAIR, ("add", 1.9, "t"), ("add", 0.8, "t"))
    return make_system(components, ((0.9, -0.4), (-0.4, 1.6)), couplings=(coupling,))


class Mixture:
    def __init__(self, name):
        rng = np.random.default_rng(5)
        self.basis, self.modes = BASES[name], select_modes(BASES[name])
        modes, shape = self.modes, self.modes.mask.shape
        common = complex_noise(rng, *shape[1:])
        self.states = 1.1 * common + 0.5 * complex_noise(rng, *shape) + 0.25 * complex_noise(rng, STATES, *shape)
        self.states *= modes.mask
        self.samples = with_vacuum(rng, modes, self.states[rng.integers(STATES, size=COUNTS[name])])
        # Plane waves integrate on their lattice, or on one that holds four fields; oscillator states on the whole line.
        whole_line, rule = np.linspace(-11, 11, 177), modes.quadrature([4])
        self.nodes = [rule.nodes[axis.index] if axis.periodic else whole_line for axis in modes.axes]
        self.steps = [nodes[1] - nodes[0] for nodes in self.nodes]
        observables = [Observable(name, name.split("/")[0], **given) for name, given in OBSERVABLES.items()]
        self.experiment = make_experiment(self.basis, observables, mixed_system(self.basis))
        self.outcome = moments(self.experiment, self.samples)

    def field(self, j, x=None, y=None):
        x, y = (own if given is None else given for own, given in zip(self.nodes, (x, y), strict=True))
        return mode_functions(self.modes, j, 0, x) @ self.states[:, j] @ mode_functions(self.modes, j, 1, y).T

    def integral(self, values):
        return values.sum(axis=(-1, -2)) * np.prod(self.steps)

    def coordinate(self, name, dimension):
        return self.outcome[name]["coords"][dimension]["values"]

    def spins(self):
        """The mean spin, its covariance and N. Within one state, Cov(X, Y) = Re <X alpha, Y alpha>."""
        modes = self.modes
        flat = [self.states[:, j][:, modes.mask[j]] for j in PAIR]
        functions = [
            np.einsum("xm,yn->xymn", *(mode_functions(modes, j, a, self.nodes[a]) for a in range(2)))[
                ..., modes.mask[j]
            ]
            for j in PAIR
        ]
        shared = np.einsum("xym,xyn->mn", functions[0].conj(), functions[1]) * np.prod(self.steps)
        a, b = np.eye(len(shared)), np.eye(shared.shape[1])
        blocks = [[[0 * a, shared], [shared.conj().T, 0 * b]], [[0 * a, -1j * shared], [1j * shared.conj().T, 0 * b]]]
        matrices = np.array([np.block(each) / 2 for each in [*blocks, [[a, 0 * shared], [0 * shared.T, -b]]]])
        alpha = np.concatenate(flat, axis=1)
        moved = np.einsum("imn,sn->sim", matrices, alpha)
        means = np.einsum("sm,sim->si", alpha.conj(), moved).real
        within = np.einsum("sim,sjm->ij", moved.conj(), moved).real / STATES
        return means.mean(axis=0), within + np.cov(means.T, bias=True), np.sum(np.abs(alpha) ** 2) / STATES

    def exact(self, name):
        modes, atoms = self.modes, np.sum(np.abs(self.states) ** 2, axis=(2, 3))
        a, b = self.field(0), self.field(1)
        n_a, n_b = np.abs(a) ** 2, np.abs(b) ** 2
        spin, covariance, number = self.spins()
        x, y = modes.position_grid.nodes
        match name:
            case "population":
                return number
            case "number_variance":
                return np.var(atoms @ WEIGHTS) + np.mean(atoms @ np.square(WEIGHTS))
            case "visibility":
                return 2 * abs(self.integral(a.conj() * b).mean()) / number
            case "spin":
                return spin * [1, -1, -1]
            case "spin_covariance":
                return covariance
            case "phase_noise":
                row = np.array([-spin[1], spin[0], 0])
                return np.sqrt(row @ covariance @ row) / (row @ row)
            case "squeezing":
                plane = np.linalg.svd(spin[None])[2][1:]
                return number * np.linalg.eigvalsh(plane @ covariance @ plane.T)[0] / (spin @ spin)
            case "density":
                return np.mean(np.abs(self.field(0, x, y)) ** 2, axis=0)
            case "density/line":
                return sum(np.abs(self.field(j, y=y)) ** 2 for j in PAIR).mean(axis=0).sum(axis=0) * self.steps[0]
            case "momentum_density":
                k = self.coordinate(name, "kx")
                line = x if modes.axes[0].periodic else self.nodes[0]
                transform = np.exp(-1j * np.outer(k, line)) @ self.field(0, line) * (line[1] - line[0])
                return np.mean(np.abs(transform) ** 2, axis=0).sum(axis=1) * self.steps[1] / (2 * np.pi)
            case "mode_population":
                names = [("k" if axis.periodic else "n") + "xy"[axis.index] for axis in modes.axes]
                own = [np.equal.outer(self.coordinate(name, names[i]), modes.labels(i)) for i in range(2)]
                assert [len(each) for each in own] == list(self.basis.shape)
                return own[0] @ np.mean(np.abs(self.states[:, 0]) ** 2, axis=0) @ own[1].T
            case "position":
                density = np.sum(np.abs(self.field(0, x, y)) ** 2, axis=(0, 2))
                return np.average(x, weights=density)
            case "width":
                density = sum(np.abs(self.field(j, x, y)) ** 2 for j in PAIR).sum(axis=(0, 1))
                return np.sqrt(np.cov(y, aweights=density, bias=True))
            case "moment":
                return np.mean(np.abs(self.field(0, x, y) * self.field(1, x, y) ** 2) ** 2, axis=0)
            case "moment/complex":
                return _parts(self.integral(a.conj() * n_b * b).mean())
            case "moment/odd":
                return _parts(self.integral(n_b * b).mean())
            case "moment/line":
                a, b = self.field(0, x), self.field(1, x)
                return _parts(np.mean(a.conj() ** 2 * a * b, axis=0).sum(axis=1) * self.steps[1])
            case "correlation":
                return self.integral(n_a**2).mean() / self.integral(n_a.mean(axis=0) ** 2)
            case "correlation/mixed":
                return self.integral(n_a * n_b**2).mean() / self.integral(n_a.mean(axis=0) * n_b.mean(axis=0) ** 2)
            case "coherence":
                shifted = [self.field(1, self.nodes[0] + r) for r in self.coordinate(name, "distance")]
                return np.abs(self.integral(b.conj() * shifted).mean(axis=1)) / atoms[:, 1].mean()
            case "condensate_fraction":
                return np.linalg.svd(self.states[:, 1].reshape(STATES, -1))[1][0] ** 2 / atoms[:, 1].sum()
            case "energy":
                return self.energy(a, b)

    def energy(self, a, b):
        """Of `mixed_system` at t = 0, with the kinetic part by finite differences."""
        density, (x, y), shift = 0, self.nodes, 1e-5
        for j, mass in enumerate(self.basis.masses):
            by_x = self.field(j, x + shift) - self.field(j, x - shift)
            by_y = self.field(j, y=y + shift) - self.field(j, y=y - shift)
            density += (np.abs(by_x) ** 2 + np.abs(by_y) ** 2) / (2 * shift) ** 2 / (2 * mass)
        n_a, n_b = np.abs(a) ** 2, np.abs(b) ** 2
        trap = (self.modes.kind == "harmonic") * self.basis.masses[0] / 2 * ((1.2 * x[:, None]) ** 2 + (0.7 * y) ** 2)
        density += (0.6 + trap) * n_a + (1 - 1.4) * n_b + 0.45 * n_a**2 - 0.4 * n_a * n_b + 0.8 * n_b**2
        return self.integral(density + (1.9 * np.exp(-0.8j) * a.conj() * b).real).mean()


def _parts(value):
    return np.stack([value.real, value.imag], axis=-1)


mixture = cache(Mixture)


@pytest.mark.parametrize("basis", BASES)
@pytest.mark.parametrize("name", OBSERVABLES)
def test_agrees_with_the_exact_value(name, basis):
    state = mixture(basis)
    exact = state.exact(name)
    deviations = state.outcome.deviations(name, exact)
    assert deviations.max() < (4 if np.size(exact) < 10 else 5.5)
    size = state.exact("width") if name == "position" else np.abs(exact).max()
    assert state.outcome[name]["stderr"].max() < 0.1 * size


def test_each_ordering_correction_is_far_larger_than_those_tolerances():
    largest = dict.fromkeys(OBSERVABLES, 0.0)
    for state in map(mixture, BASES):
        symmetric = tuple(replace(each, ordering="symmetric") for each in state.experiment.observables)
        both = [
            moments(replace(state.experiment, observables=each), state.samples[:40])
            for each in (state.experiment.observables, symmetric)
        ]
        for name in OBSERVABLES:
            correction = np.abs(both[0][name]["value"] - both[1][name]["value"])
            largest[name] = max(largest[name], correction.max() / state.outcome[name]["stderr"].max())
    assert {name: size for name, size in largest.items() if size < 10} == {}


@pytest.mark.parametrize("basis", BASES)
def test_a_sound_state_raises_no_warning_about_an_observable(basis):
    assert not [text for text in mixture(basis).outcome.warnings if text.startswith("`")]


@pytest.mark.parametrize("basis", BASES)
def test_a_mean_field_has_no_corrections_and_no_errors(basis):
    state = mixture(basis)
    names = [name for name in OBSERVABLES if name.split("/")[0] in ("population", "density", "moment", "energy")]
    observables = [Observable(name, name.split("/")[0], **OBSERVABLES[name]) for name in names]
    experiment = make_experiment(state.basis, observables, mixed_system(state.basis), "mean_field")
    outcomes = [moments(experiment, amplitudes[None]) for amplitudes in state.states]
    for name in names:
        exact = state.exact(name)
        mean = np.mean([outcome[name]["value"][0] for outcome in outcomes], axis=0)
        np.testing.assert_allclose(mean, exact, atol=1e-6 * np.abs(exact).max(), err_msg=name)
        assert not outcomes[0][name]["stderr"].any()


@pytest.mark.parametrize("basis", BASES)
@pytest.mark.parametrize("noise", [0.0, 0.3])
def test_a_readout_equals_the_pulse_applied_to_the_fields(basis, noise):
    state, readout = mixture(basis), replace(READOUT, angle_noise=noise, phase_noise=noise / 2)
    observables = [Observable(name, name.split("/")[0], **given) for name, given in OBSERVABLES.items()]
    experiment, samples = make_experiment(state.basis, observables), state.samples[:21]
    rotation = pulse_operation(state.modes, readout, Stream.READOUT, 0, WIGNER)
    expected = moments(experiment, rotation.apply(samples, seed_key(experiment.sampling.seed), np.arange(21)))
    read = replace(experiment, observables=tuple(replace(each, readout=readout) for each in observables))
    outcome = moments(read, samples, cuts=[8])
    for name in OBSERVABLES:
        scale = np.abs(expected[name]["value"]).max()
        np.testing.assert_allclose(outcome[name]["value"], expected[name]["value"], atol=1e-9 * scale, err_msg=name)
