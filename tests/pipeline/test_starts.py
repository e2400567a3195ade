"""`sampling.from`: going on from another spec, a results file or an array."""

import numpy as np
import pytest
from small_runs import line_spec, recomputed, write_spec
from wignerflow.pipeline import InputError, load
from wignerflow.specs.study import expand
from wignerflow.stages.start.projection import Projection
from wignerflow.stages.start.trajectories import in_blocks, smooth_field
from wignerflow.theory.basis.selection import select_modes

KEEP = {"numerics.keep_fields": True}
LOSS = {
    "units": "natural",
    "system": {"components": {"a": {}}, "losses": {"a": {"rate": "log(2)"}}},
    "basis": {"kind": "single_mode"},
    "ground_state": {"atoms": 1600},
    "sampling": {"trajectories": 4000, "seed": 3},
    "sequence": [{"evolve": {"duration": 1}}],
    "observables": {"N": {"kind": "population"}, "variance": {"kind": "number_variance"}},
}


def after(source, spec=None, **sampling):
    return (spec or line_spec()) | {"ground_state": None, "sampling": {"from": source, **sampling}}


def gas(basis, **changes):
    """An ideal gas in its ground state, whose momentum spread is exactly known."""
    system = {"components": {"a": {}}, "trap": {"frequencies": [1.3], "center": [0.4]}}
    observables = {"N": {"kind": "population"}, "X": {"kind": "position"}, "w": {"kind": "width"}}
    spec = {"units": "natural", "system": system, "basis": basis, "ground_state": {"atoms": 1000}}
    return spec | {"observables": observables, "sampling": {"trajectories": 800, "seed": 2}} | changes


def waves(points, box, **more):
    return {"kind": "plane_wave", "points": [points], "box": [box], **more}


def test_every_kind_of_source_starts_where_the_first_run_ended(run, tmp_path):
    first = write_spec(tmp_path, line_spec(numerics={"step": 0.04, "keep_fields": True}))
    end = run(first, output=tmp_path / "first.h5").fields().values[-1]
    np.save(tmp_path / "end.npy", end)
    for source in (first, tmp_path / "first.h5", tmp_path / "end.npy", load(first)):
        result = run(after(source, line_spec(sequence=line_spec()["sequence"][1:])), overrides=KEEP)
        assert result["time"][0] == 0
        np.testing.assert_allclose(result.fields()[0], end, atol=1e-12)
    fewer = run(after(first, line_spec(sequence=[]), trajectories=5), overrides=KEEP)
    np.testing.assert_allclose(fewer.fields()[0], end[:5], atol=1e-12)


def test_two_halves_of_a_mean_field_make_the_whole(run):
    plain = {"sampling": {"state": "mean_field"}, "numerics": {"step": 0.04, "tolerance": 0.05}}
    first = line_spec(**plain)
    second = after(first, line_spec(sequence=first["sequence"][1:]), state="mean_field")
    whole = run(first | {"sequence": [*first["sequence"], first["sequence"][1]]})
    np.testing.assert_allclose(run(second)["n"][-1], whole["n"][-1], rtol=1e-9)


def test_the_noise_is_fresh_at_every_link_of_a_chain_with_one_seed(run):
    """Linear loss keeps a coherent state Poissonian, unless the same noise acts twice."""
    result = run(after(after(LOSS, LOSS, seed=3), LOSS, seed=3))
    for name in ("N", "variance"):
        assert np.all(abs(result[name] - [400, 200]) < 4 * result[f"{name}_stderr"])
    assert result["variance_stderr"].max() < 10


@pytest.mark.parametrize("representation", ["wigner", "positive_p"])
def test_a_mean_field_goes_on_as_a_coherent_state(run, representation):
    first = LOSS | {"sampling": {"state": "mean_field"}}
    result = run(after(first, LOSS, trajectories=4000, representation=representation))
    for name in ("N", "variance"):
        assert np.all(abs(result[name] - [800, 400]) < 4 * result[f"{name}_stderr"] + 0.1)


def test_the_earlier_spec_is_part_of_the_graph_and_of_the_results_file(run, tmp_path):
    first = write_spec(tmp_path, name="first.json")
    second = write_spec(tmp_path, after("first.json"), "second.json")
    run(first)
    result = run(second, output=tmp_path / "out.h5")
    earlier = {report.name: report.status for report in result.stages if report.cases == "from first.json"}
    assert (earlier["ground_state"], earlier["sampling"]) == ("cached", "cached")
    assert earlier["evolution"] != "computed"
    assert result.artifact("from.ground_state")["iterations"] > 0
    assert recomputed(run(second, overrides={"sampling.seed": 8})) == ["sampling", "evolution", "moments"]
    write_spec(tmp_path, line_spec(ground_state={"atoms": {"a": 500}}), "first.json")
    assert run(second)["N_a"][0] != result["N_a"][0]
    first.unlink()
    assert recomputed(run(tmp_path / "out.h5")) == []


def test_a_results_file_that_is_the_start_is_found_again_and_never_overwritten(run, tmp_path, monkeypatch):
    run(line_spec(), overrides=KEEP, output=tmp_path / "first.h5")
    second = write_spec(tmp_path, after("first.h5"))
    with pytest.raises(InputError, match="would overwrite the start"):
        run(second, output=tmp_path / "first.h5")
    end = run(second, overrides=KEEP, output=tmp_path / "second.h5").fields().values[-1]
    monkeypatch.chdir(tmp_path.parent)
    assert recomputed(run(tmp_path / "second.h5")) == []
    (tmp_path / "first.h5").unlink()
    third = run(after(tmp_path / "second.h5", line_spec(sequence=[])), overrides=KEEP)
    np.testing.assert_allclose(third.fields()[0], end, atol=1e-12)


def test_a_start_that_changes_after_loading_is_not_stored_under_its_old_key(run, tmp_path):
    run(line_spec(), overrides=KEEP, output=tmp_path / "first.h5")
    spec = load(after(tmp_path / "first.h5"))
    run(line_spec(), overrides=KEEP | {"sampling.seed": 6}, output=tmp_path / "first.h5")
    with pytest.raises(InputError, match="has changed since"):
        run(spec)


BASES = [waves(32, 11), waves(47, 11), waves(50, 19, cutoff=30), {"kind": "harmonic", "modes": [9]}]


@pytest.mark.parametrize(("old", "new"), [(0, 1), (1, 0), (0, 2), (2, 0), (0, 3), (3, 2)])
def test_a_gas_keeps_its_atoms_and_its_shape_in_another_basis(run, old, new):
    result = run(after(gas(BASES[old]), gas(BASES[new])))
    for name, exact in {"N": 1000, "X": 0.4, "w": 2.6**-0.5}.items():
        assert abs(result[name].item() - exact) < 4 * result[f"{name}_stderr"].item() < 0.03 * exact
    assert not [text for text in result.warnings if "lost" in text]


@pytest.mark.parametrize(("old", "new"), [(0, 1), (1, 0), (0, 2), (2, 0), (0, 3), (3, 2)])
def test_the_vacuum_stays_the_vacuum_in_another_basis(old, new):
    before, modes = (select_modes(expand(load(gas(BASES[n]))).cases[0].experiment.basis) for n in (old, new))
    count, project = 6000, Projection(before, modes, [0])
    vacuum = np.random.default_rng(1).normal(0, 0.5, (count, *before.mask.shape, 2)) @ [1, 1j] * before.mask
    samples = (project(vacuum) + project.vacuum((1, 2), 0, count))[:, modes.mask]
    assert np.abs(samples.conj().T @ samples / count - np.eye(modes.counts[0]) / 2).max() < 4.5 * 0.5 / count**0.5


def test_atoms_that_the_new_basis_cannot_hold_are_reported(run):
    result = run(after(gas(BASES[0]), gas(waves(3, 11))))
    (warning,) = (text for text in result.warnings if "lost" in text)
    assert float(warning.partition("%")[0]) == pytest.approx(100 - result["N"].item() / 10, abs=0.3)


def test_a_gas_from_a_reservoir_is_still_meant_to_fill_every_mode(run):
    warm = gas(waves(12, 7), sequence=[{"evolve": {"duration": 0.3}}], numerics={"step": 0.02, "tolerance": 0.05})
    warm |= {"sampling": {"trajectories": 16}}
    reservoir = {"temperature": 300, "chemical_potential": 0, "gamma": 0.3}
    first = warm | {"system": warm["system"] | {"reservoir": reservoir}}
    assert run(after(first, warm)).warnings == [f"from the inner spec: {text}" for text in run(first).warnings]


def test_components_go_on_by_name_and_a_new_one_is_empty(run):
    second = after(LOSS, LOSS | {"sequence": []})
    counts = {name: {"kind": "population", "component": name} for name in ("A", "a")}
    result = run(second, overrides={"system.components.A": {}, "observables": counts})
    for name, exact in {"A": 0, "a": 800}.items():
        assert abs(result[name].item() - exact) < 4 * result[f"{name}_stderr"].item()


def test_the_smooth_field_of_trajectories_with_random_phases_is_their_condensate():
    random, shape = np.random.default_rng(0), np.zeros((2, 200))
    shape[0, 90:110] = 12 * np.hanning(20)
    noise = random.normal(0, 0.5, (40, 2, 200, 2)) @ [1, 1j]
    samples = shape * np.exp(2j * np.pi * random.random((40, 1, 1))) + noise
    field = smooth_field(in_blocks([samples[:7], samples[7:]], 2**17), np.ones((2, 200), bool))
    np.testing.assert_allclose(np.abs(field), shape, atol=0.4)
    assert not field[shape == 0].any()


@pytest.mark.parametrize(
    ("spec", "words"),
    [
        (after(line_spec(), trajectories=13), "has only 12 of them"),
        (after(line_spec(), state="mean_field"), "a mean field cannot go on from"),
        (after(line_spec(), state="thermal", temperature=1), "the state comes from"),
        (after(line_spec(), representation="positive_p"), "positive-P can only go on from a mean field"),
        (after(line_spec(sampling={"representation": "positive_p"})), "ends with positive-P"),
        (after(line_spec()) | {"ground_state": {"atoms": 3}}, "replaces the ground state"),
        (after(line_spec()) | {"stages": {"sampling": {"inputs": {"basis": "basis"}}}}, "takes the place of sampling"),
        (after(line_spec(basis={"kind": "plane_wave"})), "sampling.from.basis"),
        (after(LOSS), "has 0 axes"),
        (after("swept.json"), "has 2 runs"),
        (after("spec.json"), "starting from itself"),
        (after("none.yaml"), "no such file"),
        (after("plain.h5"), "holds no fields"),
        (after("short.npy"), r"shape \(3, 2, 5\), and this spec needs \(trajectories, 2, 24\)"),
        (after("objects.npy"), "not a .npy file of numbers"),
        (after("nan.npy"), "not all finite"),
        (after(3), "expected the name"),
    ],
)
def test_refusals(run, tmp_path, spec, words):
    write_spec(tmp_path, line_spec(sweep={"sampling.seed": [1, 2]}), "swept.json")
    if spec["sampling"]["from"] == "plain.h5":
        run(line_spec(), output=tmp_path / "plain.h5")
    np.save(tmp_path / "short.npy", np.ones((3, 2, 5)))
    np.save(tmp_path / "objects.npy", np.array([{}], object))
    np.save(tmp_path / "nan.npy", np.full((3, 2, 24), np.nan))
    with pytest.raises(InputError, match=rf"spec\.json:\d+: .*{words}"):
        run(write_spec(tmp_path, spec))
