"""`wignerflow graph`, and the other commands on a composed study."""

import json
import re
from pathlib import Path

import h5py
import pytest
from small_runs import line_spec, write_spec
from wignerflow.pipeline import InputError, api
from wignerflow.pipeline.cache.store import STATE_LIMIT, Cache
from wignerflow.pipeline.sizes import state_limit

SMALL = ["--set", "sampling.trajectories=12", "--set", "parameters.hold=2 ms"]
FRINGE = ["fringe.yaml", "--plugin", "fringe_plugin.py", *SMALL]


def nodes(command, *arguments):
    return json.loads(command("graph", *arguments, "--json").out)["nodes"]


def test_the_example_comes_with_its_plugin_and_every_command_takes_it(command):
    assert "fringe_plugin" not in command("example").out
    assert "wignerflow run fringe.yaml --plugin fringe_plugin.py" in command("example", "fringe").out
    for name in ("run", "check", "graph", "converge"):
        assert "fringe.yaml:25: stages.fit.use" in command(name, "fringe.yaml", status=2).err
    assert "fit: to compute" in command("check", *FRINGE, "--quick").out

    before = nodes(command, *FRINGE)
    assert {node["status"] for node in before} == {"to compute"}
    assert all(source < node["id"] for node in before for source in node["inputs"])
    assert (before[-1]["name"], len(before[-1]["inputs"]), before[-1]["seconds"]) == ("fit", 8, None)
    shared = [node for node in before if node["kind"] == "segment" and not node["cases"]]
    assert sum(node["seconds"] for node in shared) > 0.5 * sum(node["seconds"] or 0 for node in before[3:])
    assert not Path(".wignerflow").exists()

    assert "contrast" in command("run", *FRINGE, "--backend", "cpu").out
    with h5py.File("fringe.h5") as file:
        assert file["stages/fit/curve"].shape == (8,)
    command("plot", "fringe.h5")
    assert "Everything is cached" in command("graph", *FRINGE).out
    later = nodes(command, *FRINGE, "--set", "sweep.parameters.phi=[0 deg, 10 deg]")
    assert {node["status"] for node in later if node["kind"] == "segment" and not node["cases"]} == {"cached"}
    assert {node["cases"] for node in later if node["status"] == "to compute"} == {"parameters.phi = 0.174533 rad", ""}


@pytest.mark.exhaustive
def test_check_rehearses_and_converge_reruns_a_rewired_spec_and_its_start(command, tmp_path):
    Path("lab.py").write_text("def same(ground_state): return {'amplitudes': ground_state['amplitudes']}")
    rewired = line_spec(stages={"same": {}, "sampling": {"inputs": {"ground_state": "same"}}})
    write_spec(tmp_path, rewired, "first.json")
    assert re.search(r"time +about", command("check", "first.json", "--plugin", "lab.py").out)
    write_spec(tmp_path, line_spec(ground_state=None, sampling={"from": "first.json"}))
    assert "more modes" in command("converge", "spec.json", "--plugin", "lab.py", "--backend", "cpu").out


def test_a_long_repeat_is_one_row_and_one_box(command, tmp_path):
    kicks = {"repeat": {"times": 30, "sequence": line_spec()["sequence"]}}
    write_spec(tmp_path, line_spec(sequence=[kicks]))
    assert sum(node["kind"] == "segment" for node in nodes(command, "spec.json")) >= 30
    assert command("graph", "spec.json").out.count("segment") == 1
    command("graph", "spec.json", "-o", "graph.svg")
    assert "ground_state" in Path("graph.svg").read_text()
    assert ".png" in command("graph", "spec.json", "-o", "graph.txt", status=2).err


@pytest.mark.parametrize("source", ["first.json", "first.h5"])
def test_check_and_plot_take_a_run_that_goes_on_from_another(command, tmp_path, source):
    write_spec(tmp_path, name="first.json")
    command("run", "first.json", "--backend", "cpu", "--set", "numerics.keep_fields=true")
    sequence = [{"evolve": {"duration": 0.2, "samples": 0}}, {"evolve": {"duration": 0.3, "samples": [0.1, 0.25]}}]
    write_spec(
        tmp_path, {"extends": "first.json", "ground_state": None, "sampling": {"from": source}, "sequence": sequence}
    )
    out = command("check", "spec.json", "--quick").out
    assert ("ground_state (from first.json): cached" in out) == (source == "first.json")
    assert "Atoms per mode" not in out
    command("run", "spec.json", "--backend", "cpu")
    command("plot", "spec.h5")
    with h5py.File("spec.h5") as file:
        assert file["time"][:].tolist() == pytest.approx([0, 0.3, 0.45])


def test_the_limit_on_kept_states_reaches_the_cache(command, tmp_path, monkeypatch):
    limits = []
    monkeypatch.setattr(api, "Cache", lambda *arguments: limits.append(arguments[2]) or Cache(*arguments))
    run = ["run", write_spec(tmp_path, line_spec(sequence=[])), "--backend", "cpu"]
    command(*run)
    monkeypatch.setenv("WIGNERFLOW_KEEP_STATES", "1.5 MiB")
    command(*run)
    command(*run, "--keep-states", "0")
    assert limits == [STATE_LIMIT, 1.5 * 2**20, 0]
    assert "--keep-states 2GB" in command(*run, "--keep-states", "2", status=2).err
    with pytest.raises(InputError, match="number of bytes"):
        state_limit(-1)
