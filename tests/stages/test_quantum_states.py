"""Observables on nonclassical and thermal states, and the biases that large bases bring."""

import numpy as np
import pytest
import qutip
from synthetic_records import complex_noise, make_experiment, moments, single_modes, with_vacuum
from wignerflow.specs.experiment import Basis, Observable
from wignerflow.theory.basis.selection import select_modes
from wignerflow.theory.observables import condensate


def line(points):
    return Basis("plane_wave", (1.3,), (None,), (points,), (7.3,))


def test_spin_moments_of_a_few_atoms_match_qutip():
    size, squeeze, means, count = 30, 0.35, (1.4 + 0.3j, 0.5 - 1.1j), 200000
    a, b = qutip.tensor(qutip.destroy(size), qutip.qeye(size)), qutip.tensor(qutip.qeye(size), qutip.destroy(size))
    first = qutip.displace(size, means[0]) * qutip.squeeze(size, squeeze) * qutip.basis(size, 0)
    state = qutip.tensor(first, qutip.coherent(size, means[1]))
    spins = [(a.dag() * b + b.dag() * a) / 2, (a.dag() * b - b.dag() * a) / 2j, (a.dag() * a - b.dag() * b) / 2]
    spin = np.real(qutip.expect(spins, state))
    covariance = np.array([[(p * state).overlap(q * state).real for p in spins] for q in spins]) - np.outer(spin, spin)
    atoms = qutip.expect(a.dag() * a + b.dag() * b, state)
    plane = np.linalg.svd(spin[None])[2][1:]
    exact = {
        "spin": spin,
        "spin_covariance": covariance,
        "squeezing": atoms * np.linalg.eigvalsh(plane @ covariance @ plane.T)[0] / (spin @ spin),
        "visibility": 2 * np.hypot(*spin[:2]) / atoms,
    }
    noise = complex_noise(np.random.default_rng(0), count, 2) / np.sqrt(2)
    noise[:, 0] = np.cosh(squeeze) * noise[:, 0] - np.sinh(squeeze) * noise[:, 0].conj()
    outcome = moments(make_experiment(single_modes(2), [Observable(k, k, (0, 1)) for k in exact]), noise + means)
    for kind, value in exact.items():
        assert outcome.deviations(kind, value).max() < 4, kind
    assert outcome.deviations("squeezing", 1.0) > 10  # the state is far from classical


@pytest.mark.parametrize("squeeze", [0.0, 0.6])
def test_twin_modes_beside_two_condensates_are_entangled(squeeze):
    """Components 1 and 3 are a two-mode squeezed vacuum with n atoms each; 0 and 2 are coherent with N each."""
    atoms, twins, count = 9.0, np.sinh(squeeze) ** 2, 100000
    amplitudes = complex_noise(np.random.default_rng(1), count, 4) / np.sqrt(2)
    amplitudes[:, [1, 3]] = np.cosh(squeeze) * amplitudes[:, [1, 3]] + np.sinh(squeeze) * amplitudes[:, [3, 1]].conj()
    amplitudes[:, [0, 2]] += np.sqrt(atoms) * np.exp([0.7j, -1.9j])
    observables = [Observable(kind, kind, (0, 1, 2, 3)) for kind in ("entanglement", "epr")]
    observables.append(Observable("difference", "number_variance", weights=(0.0, 1.0, 0.0, -1.0)))
    outcome = moments(make_experiment(single_modes(4), observables), amplitudes)
    own, mutual, length = (
        (atoms * np.cosh(2 * squeeze) + twins) / 4,
        atoms * np.sinh(2 * squeeze) / 4,
        (atoms - twins) / 2,
    )
    # With no squeezing every angle is as good, and picking the best lowers the estimate by up to two errors.
    allowed = 4 if squeeze else 6
    assert outcome.deviations("entanglement", 2 * (own - mutual) / length) < allowed
    assert outcome.deviations("epr", (own - mutual**2 / own) / (length / 2)) < 4
    assert outcome.deviations("difference", 0.0) < 4
    assert max(outcome[kind]["stderr"].item() for kind in ("entanglement", "epr")) < 0.005  # the corrections are 0.05
    assert not outcome.warnings


def test_a_thermal_gas_is_bunched():
    rng, modes = np.random.default_rng(2), select_modes(line(7))
    occupations = 1 / np.expm1((modes.energies + 0.2) / 1.7)
    observables = [Observable("g2", "correlation", (0, 0)), Observable("g3", "correlation", (0, 0, 0))]
    observables.append(Observable("fraction", "condensate_fraction", (0,)))
    outcome = moments(
        make_experiment(line(7), observables), complex_noise(rng, 20000, 1, 7) * np.sqrt(occupations + 0.5)
    )
    assert outcome.deviations("g2", 2.0) < 4
    assert outcome.deviations("g3", 6.0) < 4
    assert outcome.deviations("fraction", occupations.max() / occupations.sum()) < 4


@pytest.mark.parametrize("kind", ["correlation", "condensate_fraction"])
def test_many_modes_and_few_trajectories_leave_no_bias(kind, monkeypatch):
    """Plain sample means would be off by sqrt(modes / trajectories) = 8 standard errors, or nearly."""
    monkeypatch.setattr(condensate, "MOST_ORBITALS", 3)
    rng, modes = np.random.default_rng(3), select_modes(line(1500))
    state = np.zeros((1, 1500))
    state[0, 750] = np.sqrt(30000)
    experiment = make_experiment(line(1500), [Observable("one", kind, (0, 0) if kind == "correlation" else (0,))])
    entry = moments(experiment, np.stack([with_vacuum(rng, modes, state, 24) for _ in range(60)], axis=1))["one"]
    pulls = (entry["value"] - 1) / entry["stderr"]
    assert abs(pulls.mean()) < 4 / np.sqrt(60)
    assert 0.7 < pulls.std() < 1.35


def test_the_search_for_the_condensate_converges_on_the_full_diagonalisation(monkeypatch):
    rng = np.random.default_rng(4)
    occupations = 40 / (1 + np.abs(np.arange(50) - 25)) ** 0.8
    amplitudes = complex_noise(rng, 3000, 1, 50) * np.sqrt(occupations + 0.5)
    experiment = make_experiment(line(50), [Observable("fraction", "condensate_fraction", (0,))])
    whole = moments(experiment, amplitudes)["fraction"]
    monkeypatch.setattr(condensate, "MOST_SUMMED_MODES", 0)
    monkeypatch.setattr(condensate, "MOST_ORBITALS", 6)
    assert abs(moments(experiment, amplitudes)["fraction"]["value"] - whole["value"]) < 0.1 * whole["stderr"]
    monkeypatch.setattr(condensate, "MOST_PASSES", 2)
    assert any("`fraction` is only a lower bound" in text for text in moments(experiment, amplitudes).warnings)
