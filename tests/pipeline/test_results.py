"""The results file, and the xarray objects."""

import csv
import io
import json
import os
import signal

import h5py
import numpy as np
import pytest
import xarray as xr
from small_runs import line_spec, numbers, recomputed, write_spec
from wignerflow.pipeline import InputError, load, open_result
from wignerflow.pipeline.results import results_file
from wignerflow.pipeline.results.layout import arrange
from wignerflow.pipeline.results.result import groups_of
from wignerflow.specs.study import SweepAxis

SPIN = {"observables.S": {"kind": "spin", "between": ["a", "b"]}}


@pytest.fixture
def output(tmp_path):
    return tmp_path / "résultats 1.h5"


def test_h5py_xarray_and_open_result_read_the_same(run, output):
    result = run(line_spec(), overrides=SPIN, output=output)
    with h5py.File(output) as file:
        np.testing.assert_allclose(file["time"], np.linspace(0, 0.6, 6))
        for name in ("N_a", "N_a_stderr", "N_a_step_error", "n"):
            np.testing.assert_array_equal(file[name], result[name])
            assert "units" in file[name].attrs
        assert file.attrs["format_version"] == 1
        assert json.loads(file["provenance/versions"][()])["numpy"] == np.__version__
        assert json.loads(file["provenance/devices"][()])[0].startswith("cpu: ")
    with xr.open_dataset(output) as opened:
        xr.testing.assert_equal(opened, result.dataset)
        assert opened["n"].dims == ("time", "x")
        assert opened["S"].sel(spin_axis="y").shape == (6,)
    with xr.open_datatree(output) as tree:
        assert set(tree["validity"].data_vars) == set(result.validity().data_vars) != set()
    reopened = open_result(output)
    xr.testing.assert_identical(reopened.dataset, result.dataset)
    xr.testing.assert_identical(reopened.validity(), result.validity())
    assert (reopened.stages, reopened.warnings) == (result.stages, result.warnings)


def test_a_results_file_reruns_from_itself(run, output, tmp_path):
    long_spec = line_spec(
        parameters={f"unused_parameter_with_a_long_name_{n}": "1" + " " * 300 + "+ 1" for n in range(200)}
    )
    run(long_spec, overrides={"sampling.seed": 2**128 - 1}, output=output)
    with h5py.File(output) as file:
        assert len(file["provenance/spec"][()]) > 2**16
    assert recomputed(run(output)) == []
    run(output, cache=tmp_path / "empty", output=tmp_path / "again.h5")
    assert numbers(tmp_path / "again.h5") == numbers(output)
    assert recomputed(run(load(output, ["sampling.seed=3"]))) == ["sampling", "evolution", "moments"]


def test_variants_are_groups_and_swept_values_lead(run, output):
    sweep = {"system.interactions.a-b": [0.007, 0.002], "sequence.0.pulse.angle": ["30 deg", "60 deg", "90 deg"]}
    variants = {"plain": {}, "with spin": SPIN}
    result = run(line_spec(variants=variants, sweep=sweep, sampling={"state": "mean_field"}), output=output)
    assert result.variants == open_result(output).variants == ["plain", "with spin"]
    with xr.open_dataset(output, group="with spin") as opened:
        xr.testing.assert_equal(opened, result["with spin"])
        assert opened["n"].dims == (*sweep, "time", "x")
        angles = opened["sequence.0.pulse.angle"].values
        np.testing.assert_allclose(opened["N_a"][1, :, 0], 900 * np.cos(angles / 2) ** 2)
    assert "S" not in result["plain"]
    with pytest.raises(InputError, match="Choose one of plain, with spin"):
        _ = result.dataset


def test_sweep_points_keep_their_own_times_and_grids(run, output):
    sweep = {"sequence.1.evolve": [{"duration": 0.3, "samples": 2}, {"duration": 0.6, "samples": 3}]}
    sweep["basis.points"] = [[24], [20]]
    spec = line_spec(sweep=sweep)
    result = run(spec, overrides={"numerics.keep_fields": True}, output=output)
    with xr.open_dataset(output, engine="h5netcdf") as opened:
        assert opened["n"].dims == (*sweep, "sample", "x_index")
        assert {"time", "x"} <= set(opened["n"].coords)
        xr.testing.assert_equal(opened.drop_vars("fields"), result.dataset)
        xr.testing.assert_equal(opened["fields"], result.fields())
    for i, j in np.ndindex(2, 2):
        changes = {path: values[k] for (path, values), k in zip(sweep.items(), (i, j), strict=True)}
        alone = run(line_spec(), overrides=changes | {"numerics.keep_fields": True})
        samples, points = alone["n"].shape
        point = result["n"][i, j]
        np.testing.assert_array_equal(point[:samples, :points], alone["n"])
        np.testing.assert_array_equal(point["time"][:samples], alone["time"])
        np.testing.assert_array_equal(point["x"][:points], alone["x"])
        np.testing.assert_array_equal(result.fields()[i, j, :samples, ..., :points], alone.fields())
        assert np.isfinite(point).sum() == samples * points
    xr.testing.assert_identical(open_result(output).dataset, result.dataset)


def test_kept_fields_are_time_first_and_give_the_observables(run, output):
    changes = {"numerics.keep_fields": True, "observables.n.ordering": "symmetric"}
    result = run(line_spec(), overrides=changes, batch=5, output=output)
    fields = open_result(output).fields()
    assert fields.dims == ("time", "trajectory", "component", "x")
    xr.testing.assert_identical(fields, result.fields())
    np.testing.assert_allclose((abs(fields.sel(component="b")) ** 2).mean("trajectory"), result["n"], rtol=1e-10)
    with pytest.raises(InputError, match="keep_fields"):
        run(line_spec()).fields()


def entry(name, units="1", **coords):
    value = np.zeros((2, *map(len, coords.values())))
    described = {dim: {"values": values, "units": "m"} for dim, values in coords.items()}
    numbers = dict.fromkeys(["value", "stderr", "step_error"], value)
    return {"name": name, "kind": "density", "units": units, "dims": list(coords), "coords": described, **numbers}


def moments(*entries):
    return {"time": np.arange(2.0), "time_units": "s", "observables": entries, "validity": []}


def test_a_dimension_is_shared_only_where_its_coordinate_is_the_same():
    entries = entry("a", r=[1.0, 2.0]), entry("b", r=[1.0, 3.0]), entry("c", r=[1.0, 2.0]), entry("r")
    table = arrange([], {(): moments(*entries)}).observables
    assert [table.data[name].dims for name in "abcr"] == [("time", "r_2"), ("time", "r_3"), ("time", "r_2"), ("time",)]
    assert table.coords["r_3"].values.tolist() == [1.0, 3.0]


def test_unlike_quantities_are_not_stacked_along_a_sweep():
    with pytest.raises(InputError, match="Use variants"):
        arrange([SweepAxis("p", (1.0, 2.0))], {(0,): moments(entry("a", "m")), (1,): moments(entry("a", "s"))})


@pytest.mark.parametrize("name", ["time", "N_a_stderr", "provenance", "validity", "a/b", ".."])
def test_an_observable_cannot_overwrite_other_data(run, cache, name):
    spec = line_spec()
    spec["observables"][name] = {"kind": "population"}
    with pytest.raises(InputError, match="Rename"):
        run(spec)
    assert not cache.exists()


def test_the_output_is_checked_before_computing(run, cache, tmp_path):
    spec, other = write_spec(tmp_path), write_spec(tmp_path, name="other.json")
    (tmp_path / "link.h5").symlink_to(spec)
    os.mkfifo(tmp_path / "pipe")
    refusals = {
        "missing/out.h5": "does not exist",
        "spec.json/out.h5": "Not a directory",
        ".": "it is a folder",
        "pipe": "or a device",
        "spec.json": "overwrite the input",
        "link.h5": "overwrite the input",
        "other.json": "looks like a spec",
        "x" * 300: "too long",
    }
    for name, message in refusals.items():
        with pytest.raises(InputError, match=message):
            run(spec, output=tmp_path / name)
    assert not cache.exists()
    assert spec.read_text() == other.read_text()


def test_other_files_and_newer_formats_are_refused(run, output, tmp_path):
    run(line_spec(), output=output)
    (tmp_path / "cut.h5").write_bytes(output.read_bytes()[:3000])
    with h5py.File(tmp_path / "foreign.h5", "w") as file:
        file["x"] = [1]
    with h5py.File(output, "r+") as file:
        file.attrs["format_version"] = 2
    for name, message in {"cut.h5": "damaged", "foreign.h5": "not a results file", output.name: "version 2"}.items():
        for read in (open_result, load):
            with pytest.raises(InputError, match=message):
                read(tmp_path / name)
    with pytest.raises(InputError, match="No such file"):
        open_result(tmp_path / "missing.h5")


@pytest.fixture
def interruptible():
    """A shell that starts a job in the background makes it ignore SIGINT."""
    earlier = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    signal.signal(signal.SIGINT, earlier)


def test_an_interrupt_inside_hdf5_waits_until_it_is_safe(run, output, monkeypatch, interruptible):
    result, write, written = run(line_spec()), os.write, []

    def interrupted_write(*arguments):
        signal.raise_signal(signal.SIGINT)
        written.append(write(*arguments))
        return written[-1]

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(os, "write", interrupted_write)
        results_file.write_results(output, groups_of(result), result._provenance, iter)
    assert written
    assert sorted(path.name for path in output.parent.iterdir()) == ["cache"]
    assert signal.getsignal(signal.SIGINT) is signal.default_int_handler


@pytest.mark.filterwarnings("ignore:numpy.ndarray size changed")
def test_a_sweep_with_fields_opens_with_either_engine(run, output):
    spec = line_spec(sweep={"sequence.1.evolve.samples": [1, 2]})
    fields = run(spec, overrides={"numerics.keep_fields": True}, output=output).fields().values
    assert np.isnan(fields[0, 2]).all()
    with (
        xr.open_dataset(output, engine="h5netcdf") as first,
        xr.open_dataset(output, engine="netcdf4") as plain,
        xr.open_dataset(output, engine="netcdf4", auto_complex=True) as second,
    ):
        xr.testing.assert_equal(plain.drop_vars("fields"), first.drop_vars("fields"))
        np.testing.assert_array_equal(first["fields"], fields)
        np.testing.assert_array_equal(second["fields"], fields)


def test_csv_holds_every_scalar_exactly(run):
    spec = line_spec(variants={"=1+1": SPIN, "other": {}}, sweep={"sequence.1.evolve.samples": [1, 3]})
    result = run(spec)
    rows = list(csv.DictReader(io.StringIO(result.to_csv())))
    assert [row["variant"] for row in rows] == ["'=1+1"] * 6 + ["other"] * 6
    assert [float(row["time"]) for row in rows[:6]] == pytest.approx([0, 0.6, 0, 0.2, 0.4, 0.6])
    data = result["=1+1"]
    assert float(rows[4]["V_stderr"]) == data["V_stderr"][1, 2]
    assert float(rows[1]["S[y]"]) == data["S"].sel(spin_axis="y")[0, 1]
    assert rows[-1]["S[y]"] == ""
    assert "n" not in rows[0]
