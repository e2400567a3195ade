"""Steps past the resonance for a large mean field, with the fast modes' energies capped."""

import numpy as np
import pytest
from wignerflow.pipeline import run
from wignerflow.stages.evolution import long_steps, step_control, timeline, trials
from wignerflow.stages.evolution.recorder import Recorder
from wignerflow.theory.basis.selection import select_modes
from wignerflow.theory.equations.dynamics import system_dynamics
from wignerflow.theory.equations.representation import MEAN_FIELD
from wignerflow.theory.stepping.energy_caps import LARGEST_TURN, axis_reaches, energy_caps

from benchmarks import edits, experiments, product


@pytest.fixture(autouse=True)
def every_field_is_large(monkeypatch):
    for module in (trials, long_steps, step_control):
        monkeypatch.setattr(module, "LARGE_FIELD", 1)


def breathing(tolerance=2e-3, samples=10):
    """Long and dense enough that longer steps resonate, but for the caps."""
    basis = {"kind": "plane_wave", "points": [128], "box": [24]}
    spec = experiments.quench(basis, [0.8], 0.007, 1e4, 1, 1)
    return spec | {"sequence": [{"evolve": {"duration": 8, "samples": samples}}], "numerics": {"tolerance": tolerance}}


def in_a_plane():
    """On a line, the fastest mode resonates even at the limit. Here that mode is in a corner, and far emptier."""
    basis = {"kind": "plane_wave", "points": [64, 48], "box": [18, 14]}
    spec = experiments.quench(basis, [0.8, 1.1], 0.01, 1e4, 1, 1)
    return spec | {"sequence": [{"evolve": {"duration": 3.2, "samples": 8}}], "numerics": {"tolerance": 0.01}}


def is_stretched(result):
    return bool(result.artifact("evolution")["check_stretch"])


def is_capped(result):
    return "capped" in result.stages[3].stepper


def true_errors(spec, result, cache):
    numerics = {"step": result.stages[3].step / 12, "check_step": False}
    return np.abs(result["pairs"] - run(spec | {"numerics": numerics}, cache=cache, backend="cpu")["pairs"]).values


@pytest.mark.parametrize(
    ("tolerance", "capped", "stretch"),
    [(3e-4, True, 1.42), (1.5e-4, True, 1.42), (6e-5, True, 1.8), (2e-5, False, 1.42)],
    ids=["twice the limit", "checked by the failed trial", "far from the failed trial", "below the limit"],
)
def test_the_step_is_near_the_longest_and_its_error_is_the_true_one(tolerance, capped, stretch, tmp_path):
    spec = breathing(tolerance)
    result = run(spec, cache=tmp_path, backend="cpu")
    errors, evolution = true_errors(spec, result, tmp_path), result.artifact("evolution")
    assert (is_capped(result), evolution["check_stretch"]) == (capped, pytest.approx(stretch, abs=0.1))
    assert tolerance / 4 < errors.max() / result["pairs"].max() < tolerance
    assert result["pairs_step_error"].values == pytest.approx(errors, abs=0.1 * errors.max())


@pytest.mark.exhaustive
def test_a_step_that_is_too_long_is_found_and_shortened(tmp_path):
    spec = breathing(tolerance=3e-6)
    result = run(spec, cache=tmp_path, backend="cpu")
    assert not is_stretched(result)
    assert true_errors(spec, result, tmp_path).max() < 3e-6 * result["pairs"].max()


def test_the_caps_of_the_check_touch_no_result(tmp_path):
    spec = edits.changed(in_a_plane(), "numerics", keep_fields=True)
    result = run(spec, cache=tmp_path, backend="cpu")
    plain = run(spec | {"numerics": {"step": result.stages[3].step}}, cache=tmp_path, backend="cpu")
    assert (is_stretched(result), is_stretched(plain)) == (True, False)
    assert result["pairs"].values == pytest.approx(plain["pairs"].values, rel=1e-12)


def test_a_faint_fast_component_keeps_its_speed(tmp_path):
    """Under the caps of both runs it would stand still, and they would agree."""
    spec = breathing() | {
        "system": {"components": {"a": {"mass": 1}, "b": {"mass": 1}}},
        "basis": {"kind": "plane_wave", "points": [576], "box": [64]},
        "ground_state": {
            "atoms": {"a": 1e4, "b": 1e-4},
            "profile": {"a": "exp(-x^2 / 4)", "b": "exp(-x^2 / 4) * cos(22 * x)"},
        },
        "sequence": [{"evolve": {"duration": 1, "samples": 8}}],
        "observables": {"width": {"kind": "width", "component": "b", "axis": "x"}},
    }
    result = run(spec, cache=tmp_path, backend="cpu")
    time = result["time"].values
    assert result["width"].values.ravel() == pytest.approx(np.sqrt(1 + time**2 * (22**2 + 1 / 4)), rel=1e-4)


def test_caps_leave_each_axis_the_same_room_above_its_atoms():
    basis = {"kind": "plane_wave", "points": [80, 64], "box": [20, 16]}
    experiment = product.experiment(experiments.quench(basis, [1, 1], 0, 1, 1, 1))
    modes = select_modes(experiment.basis)
    dynamics, amplitudes = system_dynamics(modes, experiment.system, MEAN_FIELD), np.zeros(modes.mask.shape)
    amplitudes[0, 40 + 12, 32] = 1
    assert axis_reaches(dynamics, amplitudes) @ [1, -4] == pytest.approx(-((4 * np.pi) ** 2) / 100)
    amplitudes[0, 40, 32 - 8], amplitudes[0, 0, 0] = 0.01, 1e-4
    reaches = axis_reaches(dynamics, amplitudes)
    assert reaches == pytest.approx([(2 * np.pi * 12 / 20) ** 2 / 2, (2 * np.pi * 8 / 16) ** 2 / 2])
    steps = (LARGEST_TURN / (own * reaches.sum()) for own in (3, 1.5, 20))
    roomy, tight, free = (energy_caps(dynamics, reaches, step, 0, 2) for step in steps)
    assert roomy == pytest.approx(3 * reaches, rel=0.005)
    assert (tight, free) == (None, ())
    # Bogoliubov modes are unstable from a turn of pi - 2 atan(interaction x step) up to pi.
    assert 0.04 * sum(energy_caps(dynamics, reaches, 0.04, 12, 2)) < np.pi - 2 * np.arctan(12 * 0.04)


def test_generated_kernels_cap_the_same_energies(native, tmp_path):
    spec = in_a_plane()
    found, expected = (run(spec, cache=tmp_path / own, backend=own) for own in (native, "cpu"))
    assert is_capped(found)
    assert found["pairs"].values == pytest.approx(expected["pairs"].values, rel=1e-9)
    assert found["pairs_step_error"].values == pytest.approx(expected["pairs_step_error"].values, rel=1e-3)


def test_checkpoints_change_no_bit(tmp_path, monkeypatch):
    whole = run(breathing(0.05), cache=tmp_path / "whole", backend="cpu")
    monkeypatch.setenv("WIGNERFLOW_CHECKPOINT_SECONDS", "0")
    assert is_capped(whole)
    assert run(breathing(0.05), cache=tmp_path / "broken", backend="cpu").dataset.identical(whole.dataset)


@pytest.mark.parametrize(
    "spec",
    [
        edits.changed(breathing(), "observables", k={"kind": "momentum_density", "component": "a"}),
        edits.changed(
            breathing(), "observables", k={"kind": "pair_correlation", "between": ["a", "a"], "space": "momentum"}
        ),
        edits.changed(breathing(), "system", interactions={"a-a": "0.01 + 1e-4 * sin(t)"}),
        breathing()
        | {
            "sequence": [
                *breathing()["sequence"],
                {"evolve": {"duration": 1, "samples": 1, "system": {"interactions": {"a-a": 0.01}}}},
            ]
        },
        edits.changed(
            breathing(), "system", components={name: {"mass": 1} for name in "apm"}, conversions={"a-a -> p-m": 1e-6}
        ),
        edits.changed(
            breathing(),
            "system",
            components={name: {"mass": 1} for name in "ab"},
            couplings={"a-b": {"rabi": 1e-3}},
            interactions=dict.fromkeys(("a-a", "a-b", "b-b"), 0.01),
        ),
    ],
    ids=["momenta", "pairs of momenta", "a drive", "another system", "a conversion", "a coupling"],
)
def test_what_shows_or_feeds_the_fast_modes_has_their_true_energies(spec, tmp_path):
    assert not is_capped(run(edits.changed(spec, "numerics", tolerance=0.05), cache=tmp_path, backend="cpu"))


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


@pytest.mark.parametrize(
    ("duration", "samples", "steps_each", "looks_each"),
    [(8, 12, range(32), 2), (40, 24, range(33, 48), 1), (40, 18, range(49, 64), 2)],
    ids=["at least 16", "rounded down", "rounded up"],
)
def test_a_capped_run_is_looked_at_about_every_32_steps(
    duration, samples, steps_each, looks_each, tmp_path, monkeypatch
):
    monkeypatch.setattr(timeline, "CHEAP_WORK", 0)
    looks, record = [], Recorder.record
    monkeypatch.setattr(Recorder, "record", lambda own, at: looks.append(bool(own._capped_atoms)) or record(own, at))
    spec = breathing(0.05) | {"sequence": [{"evolve": {"duration": duration, "samples": samples}}]}
    assert run(spec, cache=tmp_path, backend="cpu").artifact("evolution")["steps"] // samples in steps_each
    assert sum(looks) == 1 + looks_each * samples
