"""`wignerflow converge`, and how the commands show a check of the truncation."""

import re

import pytest
from small_runs import line_spec, write_spec


def breathing(points, box, **changes):
    """A quenched ideal gas, whose width grows from 0.5 to 1."""
    return {
        "units": "natural",
        "system": {"components": {"a": {}}, "trap": {"frequencies": [1]}},
        "basis": {"kind": "plane_wave", "points": [points], "box": [box]},
        "ground_state": {"atoms": 100, "system": {"trap": {"frequencies": [2]}}},
        "sampling": {"state": "mean_field"},
        "sequence": [{"evolve": {"duration": 1.5, "samples": 2}}],
        "observables": {
            "N": {"kind": "population"},
            "centre": {"kind": "position"},
            "width": {"kind": "width"},
            "n": {"kind": "density"},
            "nk": {"kind": "momentum_density"},
        },
    } | changes


def moved(command, spec, folder):
    out = command("converge", write_spec(folder, spec), "--backend", "cpu").out
    return set(re.findall(r"^(larger box|more modes|fewer modes) +(\w+) .* moved", out, re.MULTILINE)), out


def test_an_ample_basis_holds_and_the_run_is_reused(command, tmp_path):
    found, out = moved(command, breathing(40, 13), tmp_path)
    assert not found and out.count("holds") == 15 and "Nothing moved" in out
    assert "50 points in 16.25" in out and "32 points in 13" in out
    assert "computed" not in command("run", "spec.json").out


def test_a_tight_box_and_a_coarse_grid_are_told_apart(command, tmp_path):
    found, out = moved(command, breathing(24, 4.5), tmp_path)
    assert {("larger box", "width"), ("larger box", "n")} <= found and ("more modes", "width") not in found
    assert "Raise `basis.box`" in out
    found, _ = moved(command, breathing(14, 13), tmp_path)
    assert ("more modes", "width") in found and ("larger box", "width") not in found
    assert not any(name == "N" for _, name in found)


@pytest.mark.exhaustive
def test_sampling_noise_is_no_movement_and_a_ring_keeps_its_length(command, tmp_path):
    spec = line_spec(sampling={"trajectories": 200}, variants={"trap": {}, "ring": {"system.trap": None}})
    spec["basis"]["points"] = [32]
    _, out = moved(command, spec, tmp_path)
    assert "Nothing moved" in out and re.search(r"ring +larger box +does not apply", out)


def test_oscillator_modes_and_single_modes(command, tmp_path):
    found, out = moved(command, breathing(0, 0, basis={"kind": "harmonic", "cutoff": 4.6}), tmp_path)
    assert ("fewer modes", "width") in found and "does not apply" in out
    single = line_spec(basis={"kind": "single_mode"}, observables={}, system={"components": {"a": {}, "b": {}}})
    assert "no box or grid" in command("converge", write_spec(tmp_path, single), status=2).err


@pytest.mark.exhaustive
def test_the_summary_and_the_figure_show_the_truncation_error(command, tmp_path):
    out = command("run", write_spec(tmp_path), "--set", "numerics.check_truncation=true", "--backend", "cpu").out
    assert "truncation error" in out and re.search(r"^N_a .* \+- ", out, re.MULTILINE)
    command("plot", "spec.h5", "-o", "spec.svg")
    figure = (tmp_path / "spec.svg").read_text()
    assert all(words in figure for words in ("Wigner", "positive-P", "V_truncation_error"))
    assert "n_truncation_error" not in figure
    assert "positive-P check" in command("check", "spec.h5", "--quick").out
