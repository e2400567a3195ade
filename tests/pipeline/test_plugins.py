"""The ways in for code, and `apply`."""

import importlib
import sys

import numpy as np
import pytest
from small_runs import line_spec, recomputed
from wignerflow.pipeline import InputError

PLUGIN = """
from __future__ import annotations
import dataclasses
from os import system
from shutil import rmtree
import numpy as np

@dataclasses.dataclass
class Unit:
    size: float = 1.0

def count(ground_state):
    return {"atoms": np.sum(np.abs(ground_state["amplitudes"]) ** 2) / Unit().size}

def _hidden(ground_state):
    return {}

def turn(fields, coordinates, k):
    return fields * np.exp(1j * k * coordinates[0])
"""


def using(name):
    return line_spec(sequence=[], stages={"mine": {"use": name}})


@pytest.fixture(autouse=True)
def own_import_path(monkeypatch):
    monkeypatch.setattr(sys, "path", list(sys.path))
    yield
    for name in ("lab_tools", "lab_helpers"):
        sys.modules.pop(name, None)


@pytest.fixture
def plugin(tmp_path):
    (tmp_path / "lab_tools.py").write_text(PLUGIN)
    return tmp_path / "lab_tools.py"


def test_a_stage_of_a_plugin_is_cached_until_its_code_changes(run, plugin):
    assert run(using("count"), plugins=plugin).artifact("mine")["atoms"] == pytest.approx(900)
    plugin.write_text(PLUGIN.replace("k * coordinates", "2 * coordinates"))
    assert recomputed(run(using("lab_tools.count"), plugins=[str(plugin)])) == []
    plugin.write_text(PLUGIN.replace("= 1.0", "= 2.0"))
    result = run(using("count"), plugins=[plugin])
    assert (recomputed(result), result.artifact("mine")["atoms"]) == (["mine"], pytest.approx(450))


def test_a_plugin_may_be_a_module_or_its_name(run, plugin, monkeypatch):
    monkeypatch.chdir(plugin.parent)
    assert "mine" in recomputed(run(using("count"), plugins="lab_tools", until="mine"))
    assert recomputed(run(using("count"), plugins=sys.modules["lab_tools"], until="mine")) == []


@pytest.mark.parametrize("name", ["system", "rmtree", "lab_tools.rmtree", "np.save", "_hidden", "Unit", "os.system"])
def test_only_the_public_functions_that_a_plugin_defines_can_be_named(run, plugin, name):
    with pytest.raises(InputError, match="no plugin defines a public function"):
        run(using(name), plugins=plugin)


@pytest.mark.parametrize("name", ["count", "lab_tools.count", "lab_tools:count", "lab_tools.py"])
def test_neither_a_spec_nor_its_results_file_brings_in_code(run, plugin, tmp_path, monkeypatch, name):
    run(using("count"), plugins=plugin, output=tmp_path / "out.h5")
    plugin.write_text("open('imported', 'w').close()\n" + PLUGIN)
    monkeypatch.chdir(tmp_path)
    with pytest.raises(InputError, match="--plugin"):
        run(tmp_path / "out.h5", overrides={"stages.mine.use": name})
    assert not (tmp_path / "imported").exists()


def test_a_plugin_that_does_not_load_is_explained(run, plugin, tmp_path):
    (tmp_path / "other.py").write_text(PLUGIN)
    with pytest.raises(InputError, match=r"Write lab_tools\.count or other\.count"):
        run(using("count"), plugins=[plugin, tmp_path / "other.py"])
    plugin.write_text("\n1 / 0")
    with pytest.raises(InputError, match=r"ZeroDivisionError.*line 2 of lab_tools\.py"):
        run(using("count"), plugins=plugin)
    with pytest.raises(InputError, match="is not a file"):
        run(using("count"), plugins="none.py")
    with pytest.raises(InputError, match="No module named 'lab_none'"):
        run(using("count"), plugins="lab_none")


def test_installed_plugins_are_found_by_their_entry_points(run, plugin, tmp_path):
    info = tmp_path / "lab_tools-1.0.dist-info"
    info.mkdir()
    (info / "METADATA").write_text("Metadata-Version: 2.1\nName: lab-tools\nVersion: 1.0\n")
    (info / "entry_points.txt").write_text(
        "[wignerflow.stages]\ntally = lab_tools:count\nall = lab_tools\nbad = lab_no:f"
    )
    sys.path.append(str(tmp_path))
    importlib.invalidate_caches()
    run(line_spec(), until="basis")
    assert "lab_tools" not in sys.modules
    for name in ("tally", "count"):
        assert run(using(name), until="mine").artifact("mine")["atoms"] == pytest.approx(900)
    (info / "METADATA").write_text("Metadata-Version: 2.1\nName: lab-tools\nVersion: 1.1\n")
    assert recomputed(run(using("tally"), until="mine")) == ["mine"]
    with pytest.raises(InputError, match="The installed plugin bad does not load"):
        run(using("bad"))


def turned(k):
    spec = line_spec(observables={"n": {"kind": "density"}})
    return spec | {"sequence": [{"apply": {"use": "turn", "with": {"k": k}}}, spec["sequence"][1]]}


def test_apply_does_what_an_imprint_does_and_is_keyed_by_its_code_and_settings(run, plugin):
    imprints = [{"imprint": {"component": name, "phase": "0.8 * x"}} for name in "ab"]
    imprinted = run(turned(0) | {"sequence": [*imprints, turned(0)["sequence"][1]]})
    np.testing.assert_allclose(run(turned(0.8), plugins=plugin)["n"], imprinted["n"], atol=1e-9)
    assert recomputed(run(turned("2 * 0.4"), plugins=plugin)) == []
    assert recomputed(run(turned(0.7), plugins=plugin)) == ["evolution", "moments"]
    plugin.write_text(PLUGIN.replace("1j", "-1j"))
    np.testing.assert_allclose(run(turned(-0.8), plugins=plugin)["n"], imprinted["n"], atol=1e-9)
    assert not np.allclose(run(turned(0.8), plugins=plugin)["n"], imprinted["n"])


@pytest.mark.exhaustive
def test_a_plugin_and_the_files_that_it_imports_travel_to_the_workers(run, plugin, tmp_path):
    distributed = pytest.importorskip("distributed")
    (tmp_path / "lab_helpers.py").write_text("def same(fields): return fields")
    plugin.write_text(PLUGIN.replace("return fields", "return lab_helpers.same(fields)") + "import lab_helpers")
    options = {"n_workers": 1, "threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": None}
    # The worker starts first, so that it cannot inherit the plugin's folder.
    with distributed.LocalCluster(**options) as cluster, distributed.Client(cluster, set_as_default=False) as client:
        remote = run(turned(0.8), plugins=plugin, scheduler=client)
    np.testing.assert_allclose(remote["n"], run(turned(0.8), plugins=plugin, cache=tmp_path / "local")["n"], atol=1e-9)
