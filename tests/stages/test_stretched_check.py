"""Checking a large mean field against longer steps, with the fast modes' energies capped."""

import numpy as np
import pytest
from wignerflow.pipeline import run
from wignerflow.stages.evolution import step_control, trials
from wignerflow.theory.basis.selection import select_modes
from wignerflow.theory.equations.dynamics import system_dynamics
from wignerflow.theory.equations.representation import MEAN_FIELD
from wignerflow.theory.stepping.energy_caps import LARGEST_TURN, axis_reaches, energy_caps

from benchmarks import edits, experiments, product


@pytest.fixture(autouse=True)
def every_field_is_large(monkeypatch):
    for module in (trials, step_control):
        monkeypatch.setattr(module, "LARGE_FIELD", 1)


def breathing(tolerance=2e-3, samples=10):
    """Long and dense enough that the stretched steps resonate, but for the caps."""
    basis = {"kind": "plane_wave", "points": [80, 64], "box": [20, 16]}
    spec = experiments.quench(basis, [0.8, 1.1], 0.02, 1e4, 1, 1)
    return spec | {"sequence": [{"evolve": {"duration": 8, "samples": samples}}], "numerics": {"tolerance": tolerance}}


def is_stretched(result):
    return result.artifact("evolution")["check_is_stretched"]


def true_errors(spec, result, cache):
    numerics = {"step": result.stages[3].step / 8, "check_step": False}
    return np.abs(result["pairs"] - run(spec | {"numerics": numerics}, cache=cache, backend="cpu")["pairs"]).values


def test_the_step_error_is_the_true_one_and_the_caps_touch_no_result(tmp_path):
    result = run(breathing(), cache=tmp_path, backend="cpu")
    errors = true_errors(breathing(), result, tmp_path)
    assert is_stretched(result)
    assert result["pairs_step_error"].values == pytest.approx(errors, abs=0.15 * errors.max())
    plain = run(breathing() | {"numerics": {"step": result.stages[3].step}}, cache=tmp_path, backend="cpu")
    assert not is_stretched(plain)
    assert result["pairs"].values == pytest.approx(plain["pairs"].values, rel=1e-12)


def test_caps_leave_each_axis_the_same_room_above_its_atoms():
    experiment = product.experiment(breathing())
    modes = select_modes(experiment.basis)
    dynamics, amplitudes = system_dynamics(modes, experiment.system, MEAN_FIELD), np.zeros(modes.mask.shape)
    amplitudes[0, 40 + 12, 32], amplitudes[0, 40, 32 - 8], amplitudes[0, 0, 0] = 1, 0.01, 1e-4
    reaches = axis_reaches(dynamics, amplitudes)
    assert reaches == pytest.approx([(2 * np.pi * 12 / 20) ** 2 / 2, (2 * np.pi * 8 / 16) ** 2 / 2])
    roomy, tight, free = (energy_caps(dynamics, reaches, LARGEST_TURN / (own * reaches.sum())) for own in (3, 1.5, 20))
    assert roomy == pytest.approx(3 * reaches, rel=0.005)
    assert (tight, free) == (None, ())


def test_generated_kernels_cap_the_same_energies(native, tmp_path):
    found, expected = (run(breathing(), cache=tmp_path / own, backend=own) for own in (native, "cpu"))
    assert is_stretched(found)
    assert found["pairs_step_error"].values == pytest.approx(expected["pairs_step_error"].values, rel=1e-3)


@pytest.mark.exhaustive
def test_a_step_that_is_too_long_is_found_and_shortened(tmp_path):
    spec = breathing(tolerance=1e-4)
    result = run(spec, cache=tmp_path, backend="cpu")
    assert not is_stretched(result)
    assert true_errors(spec, result, tmp_path).max() < 1e-4 * result["pairs"].max()


@pytest.mark.parametrize(
    "spec",
    [
        breathing(samples=4),
        edits.changed(breathing(), "system", losses={"a-a": {"rate": 1e-6}}),
        edits.changed(breathing(), "system", potential="0.01 * exp(-x^2)"),
    ],
    ids=["few samples", "losses", "a shape"],
)
def test_half_the_step_checks_what_longer_steps_could_misjudge(spec, tmp_path):
    assert not is_stretched(run(edits.changed(spec, "numerics", tolerance=0.05), cache=tmp_path, backend="cpu"))
