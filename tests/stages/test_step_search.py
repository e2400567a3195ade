"""What choosing the stepper and the step gives, and what it costs."""

import numpy as np
import pytest
from small_runs import line_spec
from wignerflow.pipeline import InputError, load, run
from wignerflow.pipeline.cache import entry_format
from wignerflow.stages.evolution import precision, recorder, timeline
from wignerflow.stages.evolution.blocks import Blocks
from wignerflow.stages.evolution.trials import Trials
from wignerflow.theory.stepping import time_grid

from benchmarks import experiments

CUT_OFF = {"kind": "plane_wave", "points": [24], "box": [13.7], "cutoff": 11}


def with_cutoff(**numerics):
    spec = line_spec(basis=CUT_OFF, numerics=numerics, sampling={"state": "mean_field"})
    spec["sequence"][1]["evolve"]["duration"], spec["system"]["losses"] = 3, {}
    return spec


@pytest.mark.exhaustive
@pytest.mark.parametrize(("tolerance", "stepper"), [(1e-2, "projected splitting"), (1e-7, "interaction-picture RK4")])
def test_the_cheaper_stepper_is_taken_and_meets_the_tolerance(tolerance, stepper, tmp_path):
    result, exact = (
        run(with_cutoff(**own), cache=tmp_path, backend="cpu")
        for own in ({"tolerance": tolerance}, {"step": 2e-3, "check_step": False})
    )
    assert result.stages[3].stepper == stepper
    assert np.abs(result["V"] - exact["V"]).max() < tolerance


def test_a_given_step_keeps_runge_kutta_unless_the_spec_says_otherwise(tmp_path):
    results = [
        run(with_cutoff(step=0.01, stepper=own), cache=tmp_path, backend="cpu") for own in ("auto", "split_step")
    ]
    assert [own.stages[3].stepper for own in results] == ["interaction-picture RK4", "projected splitting"]
    with pytest.raises(InputError, match="always take the split step"):
        load(line_spec(numerics={"stepper": "runge_kutta"}))


@pytest.mark.exhaustive
@pytest.mark.parametrize("tolerance", [1e-4, 1e-5])
def test_the_step_is_close_to_the_longest_that_meets_the_tolerance(tolerance, tmp_path):
    spec = line_spec(sampling={"state": "mean_field"}, observables={"n": {"kind": "density", "component": "b"}})
    spec["system"]["losses"], spec["sequence"][1]["evolve"]["duration"] = {}, 3
    chosen = run(spec | {"numerics": {"tolerance": tolerance}}, cache=tmp_path, backend="cpu")
    step = chosen.stages[3].step
    longer, fine = (
        run(spec | {"numerics": {"step": step * own}}, cache=tmp_path, backend="cpu") for own in (1.35, 0.1)
    )
    errors = [float(np.abs(own["n"] - fine["n"]).max() / fine["n"].max()) for own in (chosen, longer)]
    assert errors[0] < tolerance < errors[1]


@pytest.mark.exhaustive
def test_trials_add_under_a_quarter_to_the_work_and_the_time_left_counts_it_all(native, tmp_path):
    reports = []
    spec = experiments.ramsey(9) | {"numerics": {"tolerance": 5e-3}}
    result = run(spec, cache=tmp_path, backend={"evolution": native}, progress=lambda *report: reports.append(report))
    totals = [total for stage, activity, _, total in reports if stage == "evolution" and "steps" in activity]
    assert result.stages[3].precision == "single"
    assert totals[-1] < 1.25 * 128 * 8192 * result.artifact("evolution")["steps"]
    assert totals[0] == pytest.approx(totals[-1], rel=0.1)


@pytest.mark.parametrize(("tolerance", "has_pilot"), [(0.05, False), (1e-4, True)])
def test_a_large_field_needs_no_mean_field_if_two_trajectories_meet_the_tolerance(
    tolerance, has_pilot, tmp_path, monkeypatch
):
    monkeypatch.setattr(recorder, "LARGE_FIELD", 1)
    result = run(line_spec(numerics={"tolerance": tolerance}), cache=tmp_path, backend="cpu")
    evolution = result.artifact("evolution")
    assert evolution["check"][0].endswith("-0-2")
    assert bool(evolution["mean_field"]) == has_pilot
    assert 0 < result["V_step_error"].max() < tolerance


def test_a_mean_field_whose_error_is_rounding_moves_to_double_after_two_trials(tmp_path, monkeypatch):
    monkeypatch.setattr(precision, "LEAST_WORK", 1)
    tried, error = [], Trials.error

    def with_rounding(trials, grid, mean_field, enough):
        found = error(trials, grid, mean_field, enough)
        tried.append(trials.economises(mean_field))
        return 2e-3 * (1 + len(tried) / 10) if tried[-1] else found

    monkeypatch.setattr(Trials, "error", with_rounding)
    result = run(line_spec(numerics={"tolerance": 1e-3}), cache=tmp_path, backend="cpu")
    assert tried[:3] == [True, True, False]
    assert not result.artifact("evolution")["warnings"]


@pytest.mark.parametrize(("potential", "is_calm"), [(0, True), ("0.01 * x", False)])
def test_only_in_a_calm_gas_are_the_looks_at_accelerating_atoms_left_to_the_mean_field(
    potential, is_calm, tmp_path, monkeypatch
):
    looks, finish = {}, Blocks.finish

    def noting(blocks, needed, *others, **named):
        looks.update({(own.variant.mean_field, own.grid.split): own.grid.segments[0][0].watches for own in needed})
        finish(blocks, needed, *others, **named)

    monkeypatch.setattr(Blocks, "finish", noting)
    spec = line_spec(numerics={"tolerance": 0.05})
    spec["system"]["potential"] = potential
    run(spec, cache=tmp_path, backend="cpu")
    assert looks[True, 1] > 0
    assert looks[False, 2] == (0 if is_calm else looks[True, 1])


@pytest.mark.parametrize(("is_cheap", "looks_fit"), [(False, False), (False, True), (True, False)])
def test_a_trial_spares_dear_looks_and_the_chosen_step_still_gets_them(is_cheap, looks_fit, tmp_path, monkeypatch):
    monkeypatch.setattr(timeline, "CHEAP_WORK", np.inf if is_cheap else 0)
    monkeypatch.setattr(time_grid, "STEPS_IN_A_LOOK", 0 if looks_fit else 1000)
    spec = line_spec(numerics={"tolerance": 0.05})
    spec["sequence"][1]["evolve"]["duration"] = 1
    evolution = run(spec, cache=tmp_path, backend="cpu").artifact("evolution")
    coarse = evolution["mean_field"][0]
    assert evolution["watched"][coarse] is False
    looks = [len(decode_part(own)["watch"]) for own in tmp_path.glob("parts/*/block-mean-field-*")]
    assert len(looks) - len(evolution["mean_field"]) == (not is_cheap and not looks_fit)
    assert sum(looks) == 1


def decode_part(path):
    return entry_format.decode(path.read_bytes(), "/".join(path.parts[-3:]))
