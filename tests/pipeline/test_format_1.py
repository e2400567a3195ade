"""Files of format version 1, kept in the repository, which every later version must open."""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from wignerflow.pipeline import load, open_result
from wignerflow.pipeline.cache.housekeeping import damaged_files, list_families
from wignerflow.pipeline.cache.store import Cache
from wignerflow.pipeline.graph import StageGraph
from wignerflow.specs.study import expand

FIXTURE = Path(__file__).parents[1] / "fixtures" / "format_1"


def check(result, rtol):
    for name, values in json.loads((FIXTURE / "expected.json").read_text()).items():
        np.testing.assert_allclose(result[name], values, rtol=rtol)


def test_the_results_file_opens():
    check(open_result(FIXTURE / "result.h5"), rtol=0)
    with xr.open_dataset(FIXTURE / "result.h5") as dataset:
        check(dataset, rtol=0)


def test_every_file_of_the_cache_opens(cache):
    shutil.copytree(FIXTURE / "cache", cache)
    found, reader = list_families(cache), Cache(cache, pytest.fail)
    assert len(found) == 5
    for family in found:
        assert damaged_files(cache, family) == []
        for path in (*family.entries, *family.parts):
            assert reader.read(path.relative_to(cache).as_posix(), family.stage)


def test_the_stored_spec_reruns_on_the_stored_cache(run, cache):
    """When a stage's version is raised, it and those after it leave this list of what is reused."""
    shutil.copytree(FIXTURE / "cache", cache)
    result = run(FIXTURE / "result.h5")
    reused = [report.name for report in result.stages if report.status == "cached"]
    assert reused == ["basis", "ground_state", "sampling", "evolution"]
    check(result, rtol=1e-9)


def test_the_stored_spec_gives_its_numbers_afresh(run):
    check(run(FIXTURE / "result.h5"), rtol=1e-7)


# How many stages keep their numbers, where that is not all before evolution.
UNCHANGED = {"one total": 1, "Bogoliubov": 1, "oscillator": 1}
RELEASED = json.loads((FIXTURE / "keys.json").read_text())


@pytest.mark.parametrize("name", RELEASED["cases"])
def test_a_stage_of_version_1_has_its_released_key(name):
    case = RELEASED["cases"][name]
    nodes = StageGraph(expand(load(RELEASED["spec"], case["overrides"]))).cases[0]
    kept = [stage for stage, node in nodes.items() if node.slot.key == case["keys"][stage]]
    assert kept == ["basis", "ground_state", "sampling", "evolution"][: UNCHANGED.get(name, 3)]
