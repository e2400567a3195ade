"""What the release b9fce79 stored, kept in the repository, which every later version must open."""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest
from wignerflow.pipeline import load, open_result
from wignerflow.pipeline.cache.housekeeping import damaged_files, list_families
from wignerflow.pipeline.graph import StageGraph
from wignerflow.specs.study import expand

FIXTURE = Path(__file__).parents[1] / "fixtures" / "b9fce79"
EXPECTED, KEYS = (json.loads((FIXTURE / f"{name}.json").read_text()) for name in ("expected", "keys"))
EARLY = ["basis", "ground_state", "sampling"]


def check(result, name, rtol):
    dataset = result["wigner"] if result.variants else result.dataset
    for key, values in EXPECTED[name].items():
        np.testing.assert_allclose(dataset[key], values, rtol=rtol, atol=rtol * np.abs(values).max())


@pytest.mark.parametrize("name", EXPECTED)
def test_the_results_file_opens_whole(name):
    result = open_result(FIXTURE / f"{name}.h5")
    check(result, name, rtol=0)
    assert {report.name for report in result.stages} == {*EARLY, "evolution", "moments"}
    if name == "automatic":
        assert result.fields().shape == (3, 1, 2, 16)


def test_every_file_of_the_cache_is_whole():
    found = list_families(FIXTURE / "cache")
    assert len(found) >= 14
    assert not any(damaged_files(FIXTURE / "cache", family) for family in found)


@pytest.mark.parametrize(("name", "rtol"), [("given_step", 1e-12), ("study", 1e-12), ("automatic", 2e-3)])
def test_its_spec_reruns_on_its_cache(run, cache, name, rtol):
    """An automatic step now comes from a ladder."""
    shutil.copytree(FIXTURE / "cache", cache)
    result = run(FIXTURE / f"{name}.h5")
    reused = {report.name for report in result.stages if report.status == "cached"}
    assert reused == ({*EARLY} if name == "automatic" else {*EARLY, "evolution"})
    check(result, name, rtol)


@pytest.mark.parametrize("name", ["given_step", "study"])
def test_an_evolution_that_is_reused_has_the_numbers_of_a_fresh_one(run, name):
    check(run(FIXTURE / f"{name}.h5"), name, rtol=1e-12)


def test_a_program_reads_its_stored_trajectories(run, cache):
    def last_atoms(records, evolution):
        overlaps = np.concatenate([block.each["overlap"] for block in records.blocks()])
        return {"atoms": overlaps[:, -1, 0].mean() - 16 / 2, "step": evolution["step"], "times": records.times}

    shutil.copytree(FIXTURE / "cache", cache)
    result = run(FIXTURE / "given_step.h5", stages=[last_atoms])
    assert result.artifact("last_atoms")["atoms"] == pytest.approx(EXPECTED["given_step"]["N_a"][-1])
    assert result.artifact("evolution")["step"] == pytest.approx(0.01)
    check(run(FIXTURE / "given_step.h5", force="evolution"), "given_step", rtol=1e-12)


@pytest.mark.parametrize("name", KEYS["cases"])
def test_the_stages_before_evolution_keep_their_keys(name):
    case = KEYS["cases"][name]
    nodes = StageGraph(expand(load(KEYS["spec"], case["overrides"]))).cases[0]
    assert {stage: nodes[stage].slot.key for stage in EARLY} == {stage: case["keys"][stage] for stage in EARLY}
