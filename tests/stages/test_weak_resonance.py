"""Steps a little past the resonance for a large noisy field, where only the corners of the lattice feel it."""

import numpy as np
import pytest
from wignerflow.pipeline import run
from wignerflow.stages.evolution import recorder, step_control
from wignerflow.stages.evolution.settings import evolution_version
from wignerflow.stages.evolution.trials import Trials

from benchmarks import edits, experiments, product

LIMIT = 2 / (3 * np.pi)  # pi over the energy of the corner mode, on a cubic lattice of unit spacing


@pytest.fixture
def tried(monkeypatch):
    """The step of each trial, with every field taken as large."""
    for module in (recorder, step_control):
        monkeypatch.setattr(module, "LARGE_FIELD", 1)
    steps, error = [], Trials.error

    def noting(trials, grid, *others):
        steps.append(grid.step_sizes[0].max())
        return error(trials, grid, *others)

    monkeypatch.setattr(Trials, "error", noting)
    return steps


def box_of_gas(interaction, points=(16, 16, 16), tolerance=5e-3):
    """Uniform, so that every resonant mode grows all the time. `interaction` is the energy that it gives an atom."""
    density = 1000
    return {
        "units": "natural",
        "system": {"components": {"a": {}}, "interactions": {"a-a": interaction / density}},
        "basis": {"kind": "plane_wave", "points": list(points), "box": list(points)},
        "ground_state": {"atoms": {"a": density * int(np.prod(points))}},
        "sampling": {"state": "coherent", "trajectories": 2, "seed": 1},
        "sequence": [{"evolve": {"duration": 16, "samples": 2}}],
        "observables": {"pairs": experiments.collision()["observables"]["pairs"]},
        "numerics": {"tolerance": tolerance},
    }


def with_true_error(spec, name, cache):
    result = run(spec, cache=cache, backend="cpu")
    fine = run(spec | {"numerics": {"step": LIMIT / 6, "check_step": False}}, cache=cache, backend="cpu")
    return result, float(np.abs(result[name] - fine[name])[-1])


def test_a_weak_resonance_is_passed_and_the_step_error_is_the_true_one(tried, tmp_path):
    spec = edits.changed(box_of_gas(0.03), "ground_state", profile="1 + 0.3 * cos(3 * pi * x / 8)")
    result, error = with_true_error(spec, "pairs", tmp_path)
    assert tried == [pytest.approx(1.3 * LIMIT, rel=0.06)]
    assert result["pairs_step_error"][-1] == pytest.approx(error, rel=0.2)


def test_a_strong_one_is_not_even_tried(tried, tmp_path):
    run(box_of_gas(0.2), cache=tmp_path, backend="cpu")
    assert max(tried) < LIMIT


def test_the_check_refuses_a_weak_one_whose_false_pairs_spoil_an_observable(tried, tmp_path):
    spec = box_of_gas(0.06) | {"observables": {"E": {"kind": "energy"}}}
    result, error = with_true_error(spec, "E", tmp_path)
    assert result.stages[3].step < LIMIT < tried[0]
    assert error < result["E_stderr"][-1] / 10


@pytest.mark.parametrize(
    "spec",
    [
        box_of_gas(0.01, points=(256,)),
        edits.changed(box_of_gas(0.02), "system", potential="0.01 * exp(-x^2 / 8)"),
        edits.changed(
            box_of_gas(0.02), "system", components={"a": {}, "b": {}}, couplings={"a-b": {"rabi": 0.95 / LIMIT}}
        ),
        edits.changed(box_of_gas(0.02), "observables", k={"kind": "momentum_density", "component": "a"}),
        edits.changed(box_of_gas(0.02), "observables", S={"kind": "structure_factor", "component": "a"}),
        edits.changed(box_of_gas(0.02), "numerics", keep_fields=True),
    ],
    ids=["a line has no corners", "a shape", "another limit", "momenta", "a record that is not compared", "fields"],
)
def test_the_limit_holds_where_the_corners_would_show_or_not_suffer_alone(spec, tried, tmp_path):
    spec = edits.changed(spec, "numerics", tolerance=0.1)
    run(spec, cache=tmp_path, backend="cpu")
    assert tried[0] < LIMIT * 3 / len(spec["basis"]["points"])


def test_stored_evolutions_with_the_shorter_steps_are_not_reused():
    specs = (experiments.collision(), experiments.collision() | {"numerics": {"step": 0.01}})
    assert [evolution_version(product.experiment(own)) for own in specs] == [5, 3]
