"""Stages that a spec declares: their wiring, their place in the results, and what is refused."""

import h5py
import numpy as np
import pytest
import xarray as xr
from small_runs import line_spec, recomputed
from wignerflow.pipeline import InputError, RunError, open_result
from wignerflow.pipeline.wiring import built_in
from wignerflow.stages import Stage, one_by_one

POINT = {
    "units": "natural",
    "system": {"components": {"a": {}, "b": {}}},
    "basis": {"kind": "single_mode"},
    "ground_state": {"atoms": {"a": 100}},
    "sampling": {"state": "mean_field"},
    "sequence": [{"pulse": {"between": ["a", "b"], "angle": 0.7}}],
    "observables": {"N_b": {"kind": "population", "component": "b"}},
}
SHARE = np.sin(0.35) ** 2
ATOMS, ANGLES = np.array([100, 300]), np.array([0.5, 1.0, 2.0])
SWEEP = {"ground_state.atoms.a": ATOMS.tolist(), "sequence.0.pulse.angle": ANGLES.tolist()}


def kick(state, modes, k):
    grid = modes.position_grid
    fields = grid.fields(state["amplitudes"]) * np.exp(1j * k * grid.coordinates[0])
    return {"amplitudes": np.stack([grid.project(field, j) for j, field in enumerate(fields)])}


def scale(state, factor: float = 1.0):
    return {"amplitudes": state["amplitudes"] * factor}


def count(ground_state):
    return {"atoms": np.sum(np.abs(ground_state["amplitudes"]) ** 2)}


def kicked_spec(k):
    spec = line_spec(sampling={"state": "mean_field"}, observables={"X": {"kind": "position", "component": "a"}})
    stages = {
        "kicked": {"use": "kick", "inputs": {"state": "ground_state"}, "with": {"k": k}},
        "sampling": {"inputs": {"ground_state": "kicked"}},
    }
    basis = {"kind": "plane_wave", "points": [48], "box": [16]}
    return spec | {"stages": stages, "basis": basis, "sequence": spec["sequence"][1:], "numerics": {}}


def test_a_stage_between_two_built_in_ones_starts_the_dipole_mode(run):
    result = run(kicked_spec("k") | {"parameters": {"k": 0}, "sweep": {"parameters.k": [0.4, -0.9]}}, stages=[kick])
    exact = np.outer([0.4, -0.9], np.sin(1.1 * result["time"]) / 1.1)
    np.testing.assert_allclose(result["X"], exact, atol=1e-3)
    assert recomputed(result).count("ground_state") == 1
    assert recomputed(run(kicked_spec(0.4), stages=[kick])) == []
    assert recomputed(run(kicked_spec(0.5), stages=[kick])) == ["kicked", "sampling", "evolution", "moments"]


def test_what_a_stage_puts_beyond_the_cutoff_is_dropped_with_a_warning(run):
    result = run(kicked_spec(4.0), overrides={"basis.cutoff": 9}, stages=[kick], until="sampling")
    assert not result.artifact("sampling")["mean"][~result.artifact("basis")["mask"]].any()
    assert "of the atoms from the stage kicked lie outside" in result.warnings[0]


def test_a_function_replaces_the_ground_state(run):
    spec = POINT | {"ground_state": None, "stages": {"ground_state": {"use": "given", "with": {"atoms": 49}}}}
    result = run(spec, stages={"given": lambda atoms: {"amplitudes": [np.sqrt(atoms), 0]}})
    assert result["N_b"].item() == pytest.approx(49 * SHARE)


def test_a_replacement_can_read_the_stage_that_it_replaces_under_another_name(run):
    def in_thousands(plain):
        return {"time": plain["time"], "observables": [{"name": "kN", "value": plain["observables"][0]["value"] / 1e3}]}

    stages = {
        "relaxed": {"use": "ground_state"},
        "ground_state": {"use": "scale", "inputs": {"state": "relaxed"}, "with": {"factor": 3}},
        "plain": {"use": "moments"},
        "moments": {"use": "in_thousands"},
    }
    assert run(POINT | {"stages": stages}, stages=[scale, in_thousands])["kN"].item() == pytest.approx(0.9 * SHARE)


def test_a_function_gives_the_trajectories_or_changes_their_distribution(run):
    def drawn(count):
        return {"samples": np.stack([np.arange(count), np.zeros(count)], axis=1)}

    def brighter(sampling):
        return sampling | {"mean": 2 * sampling["mean"]}

    spec = POINT | {"sampling": {"trajectories": 5}, "sequence": [], "numerics": {"keep_fields": True}}
    given = run(spec | {"stages": {"sampling": {"use": "drawn", "with": {"count": 6}}}}, stages=[drawn])
    np.testing.assert_array_equal(given.fields()[0, :, 0], np.arange(5))
    moved = run(
        spec | {"stages": {"brighter": {}, "evolution": {"inputs": {"sampling": "brighter"}}}}, stages=[brighter]
    )
    np.testing.assert_allclose((moved.fields() - run(spec).fields())[0], [[10, 0]] * 5, atol=1e-12)


def test_changed_samples_that_would_be_ignored_are_refused(run):
    spec = POINT | {"sampling": {}, "stages": {"flipped": {}, "evolution": {"inputs": {"sampling": "flipped"}}}}
    with pytest.raises(RunError, match="drawn anew"):
        run(spec, stages={"flipped": lambda sampling: sampling | {"samples": -sampling["samples"]}})


def test_the_check_of_the_truncation_follows_the_wiring(run):
    stages = {"more": {"use": "scale", "inputs": {"state": "ground_state"}, "with": {"factor": 2}}}
    stages["sampling"] = {"inputs": {"ground_state": "more"}}
    spec = POINT | {"stages": stages, "sampling": {"trajectories": 16}, "numerics": {"check_truncation": True}}
    result = run(spec, stages=[scale])
    assert result["N_b_positive_p"].item() == pytest.approx(400 * SHARE)
    assert recomputed(result).count("more") == 1


def test_a_gathered_stage_runs_once_for_each_variant_with_the_swept_axes_first(run, tmp_path):
    def table(moments, results, sweep, count, modes, unit):
        (entry,) = moments["observables"]
        assert (entry["name"], entry["value"].shape, modes.shape) == ("N_b", (2, 3, 1), (2, 3))
        np.testing.assert_array_equal(results["N_b"], entry["value"])
        assert results["N_b_stderr"].dims == (*SWEEP, "time")
        return {"share": entry["value"][..., -1] / count["atoms"] / unit, "angles": sweep["sequence.0.pulse.angle"]}

    def largest(table):
        return {"share": table["share"].max()}

    stages = {"count": None, "table": {"gather": True, "with": {"unit": 1}}, "largest": {"gather": True}}
    spec = POINT | {"stages": stages, "sweep": SWEEP, "variants": {"plain": {}, "half": {"stages.table.with.unit": 2}}}
    result = run(spec, stages=[count, table, largest], output=tmp_path / "out.h5")
    assert [recomputed(result).count(name) for name in ("count", "table", "largest")] == [2, 2, 2]
    shares = np.tile(np.sin(ANGLES / 2) ** 2, (2, 1))
    with h5py.File(tmp_path / "out.h5") as file:
        np.testing.assert_allclose(file["plain/stages/table/share"], shares)
        np.testing.assert_allclose(file["half/stages/table/angles"], ANGLES)
        assert file["half/stages/largest/share"][()] == pytest.approx(shares.max() / 2)
        np.testing.assert_allclose(file["half/stages/count/atoms"], np.tile(ATOMS, (3, 1)).T)
    stored = open_result(tmp_path / "out.h5")
    assert stored.artifact("count", "half", (1, 2)) == {"atoms": pytest.approx(300)}
    assert stored.stage("count", "half")["atoms"].sel({"ground_state.atoms.a": 300})[0] == pytest.approx(300)
    xr.testing.assert_identical(stored.stage("table", "plain"), result.stage("table", "plain"))


def test_a_swept_setting_of_a_gathered_stage_is_an_array_and_a_later_stage_sees_its_own_point(run):
    def mean(angles):
        return {"angle": angles.mean()}

    def offset(mean, sweep, results):
        return {"angle": sweep["parameters.turn"] - mean["angle"], "N": results["N_b"].item()}

    spec = POINT | {"parameters": {"turn": 0}, "sweep": {"parameters.turn": [1, 2, 6]}}
    spec["stages"] = {"mean": {"gather": True, "with": {"angles": "turn"}}, "offset": {}}
    found = run(spec, stages=[mean, offset]).stage("offset")
    np.testing.assert_allclose(found["angle"], [-2, -1, 3])
    np.testing.assert_allclose(found["N"], 100 * SHARE)


@pytest.mark.parametrize("engine", ["h5netcdf", "netcdf4"])
@pytest.mark.parametrize("swept", [False, True])
def test_any_artifact_reaches_a_file_that_xarray_opens(run, tmp_path, engine, swept):
    def mixed(size):
        nested = {"list": [{"z": 1 + 2j}, None], "a/b": ("x", "yz")}
        return {"ragged": np.arange(size), "fields": True, "word": "é", "none": None, "empty": [], "deep": nested}

    spec = POINT | {
        "stages": {"mixed": {"with": {"size": 3}}},
        "sweep": {"stages.mixed.with.size": [1, 3]} if swept else {},
    }
    run(spec, stages=[mixed], output=tmp_path / "out.h5")
    found = open_result(tmp_path / "out.h5").artifact("mixed", point=1 if swept else None)
    assert (found["fields"], found["word"], found["deep.list.0.z"]) == (1, "é", 1 + 2j)
    assert [found[key].tolist() for key in ("ragged", "deep.a_b", "empty")] == [[0, 1, 2], ["x", "yz"], []]
    options = {"auto_complex": True} if engine == "netcdf4" else {}
    with xr.open_dataset(tmp_path / "out.h5", group="stages/mixed", engine=engine, **options) as data:
        np.testing.assert_array_equal(data["ragged"], [[0, np.nan, np.nan], [0, 1, 2]] if swept else [0, 1, 2])
    with xr.open_dataset(tmp_path / "out.h5", engine=engine) as data:
        assert "N_b" in data


def test_a_function_that_the_spec_does_not_name_still_runs_and_stays_out_of_the_file(run, tmp_path):
    spec = POINT | {"stages": {"same": {"use": "scale", "inputs": {"state": "ground_state"}}}}
    result = run(spec, stages=[count, scale], output=tmp_path / "out.h5")
    assert result.artifact("count")["atoms"] == pytest.approx(100)
    with pytest.raises(InputError, match="only those of the spec's `stages`: same"):
        open_result(tmp_path / "out.h5").artifact("count")


def test_an_optional_built_in_stage_takes_its_settings_from_with(run, monkeypatch):
    compute = one_by_one(lambda power, upstream, _: {"value": abs(upstream["ground_state"]["amplitudes"][0]) ** power})
    monkeypatch.setitem(built_in.BUILT_IN, "norm", Stage("norm", 1, ("ground_state",), lambda _, power: power, compute))
    spec = POINT | {"stages": {"cube": {"use": "norm", "with": {"power": 3}}}}
    assert run(spec).stage("cube")["value"] == pytest.approx(1000)
    with pytest.raises(InputError, match="needs a value for 'power'"):
        run(spec, overrides={"stages.cube.with": None})


HEAD = "units: natural\nsystem: {components: {a: {}}}\nbasis: {kind: single_mode}\nground_state: {atoms: 9}\nstages:\n"
ONE = "  one:\n    use: scale\n    inputs: {state: ground_state}\n"


@pytest.mark.parametrize(
    ("text", "line", "words"),
    [
        (ONE.replace("use: scale", "use: scael"), 7, "Did you mean 'scale'"),
        (ONE.replace("use: scale", "use: os.system"), 7, "no plugin defines a public function called 'os.system'"),
        (ONE.replace("ground_state", "ground"), 8, "no stage called 'ground'"),
        (ONE.replace("state:", "sate:"), 8, "no parameter 'sate'"),
        (ONE.replace("ground_state", "one"), 8, "cycle: one reads one"),
        (
            ONE.replace("ground_state", "moments") + "  sampling: {inputs: {ground_state: one}}",
            "[89]",
            "cycle: .*one reads moments",
        ),
        (ONE + "    with: {facter: 2}", 9, "Did you mean 'factor'"),
        (ONE + "    with: {factor: two}", 9, "needs a number"),
        (ONE + "    with: {state: 2}", 9, "also under `inputs`"),
        ("  one: {use: scale}", 6, "parameter 'state' that cannot be filled"),
        (ONE + "  sampling: {inputs: {state: one}}", 9, "sampling has no input 'state'"),
        (ONE + "  sampling: {with: {seed: 1}}", 9, "no parameter 'seed'"),
        (ONE + "  sampling: {inputs: {ground_state: basis}}", 9, "not that of ground_state"),
        (ONE + "  moments: {inputs: {evolution: one}}", 9, "no function can stand in for evolution"),
        (ONE + "  moments: {gather: true}", 9, "only a function of your own can gather"),
        (ONE + "    gather: true\n  sampling: {inputs: {ground_state: one}}", 10, "gathered stage cannot stand in"),
        (ONE + "sweep: {stages.one.gather: [true, false]}", 6, "a sweep can only change"),
        (ONE + "sequence:\n  - apply: {use: os.system}", 10, "no plugin defines"),
        (ONE + "sequence:\n  - apply: {use: kick}", 10, "needs a value for 'k'"),
    ],
)
def test_a_mistake_is_refused_with_its_line_before_any_computing(run, cache, tmp_path, text, line, words):
    (tmp_path / "base.yaml").write_text(HEAD + text)
    (tmp_path / "spec.yaml").write_text("extends: base.yaml")
    functions = [scale, kick] if "kick" in text else [scale]
    with pytest.raises(InputError, match=rf"base\.yaml:{line}: .*{words}"):
        run(tmp_path / "spec.yaml", stages=functions)
    assert not cache.exists()


@pytest.mark.parametrize(
    ("role", "artifact", "words"),
    [
        ("ground_state", {"amplitudes": np.ones(3)}, r"shape \(2,\).* gave float64 of shape \(3,\)"),
        ("ground_state", {"psi": np.ones(2)}, "Its keys are 'psi'"),
        ("ground_state", {"amplitudes": [np.nan, 1]}, "finite"),
        ("sampling", {"samples": np.ones(2)}, r"shape \(any, 2\)"),
        ("sampling", {"mean": np.ones(2), "noise": [3]}, "'noise' and 'key'"),
        ("moments", {"time": [0], "observables": [{"name": "N", "value": [1, 2]}]}, r"'value' of shape \(1,\)"),
        ("basis", {"mask": [True]}, "the built-in basis"),
    ],
)
def test_an_artifact_of_the_wrong_shape_is_refused_with_the_stage_s_name(run, role, artifact, words):
    reader = {"ground_state": "sampling", "sampling": "evolution", "basis": "ground_state"}.get(role)
    stages = {"odd": {}, reader: {"inputs": {role: "odd"}}} if reader else {role: {"use": "odd"}}
    with pytest.raises(RunError, match=f"The stage {'odd' if reader else role} is read as {role}.*{words}"):
        run(POINT | {"stages": stages}, stages={"odd": lambda: artifact})
