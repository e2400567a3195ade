from types import SimpleNamespace

import pytest
from small_runs import line_spec, write_spec
from wignerflow.backends import machine
from wignerflow.pipeline import InputError, RunError, resources


def test_a_job_that_cannot_fit_is_refused_with_both_sizes(run, cache, tmp_path):
    spec = line_spec(basis={"kind": "plane_wave", "points": [256] * 3, "box": [9, 9, 9]})
    spec["system"]["trap"]["frequencies"] = [1, 1, 1]
    with pytest.raises(InputError, match=r"spec.json:\d+: [a-z_.]+: .*needs about [\d.]+ TB .* there is [\d.]+ .B"):
        run(write_spec(tmp_path, spec), overrides={"numerics.keep_fields": True, "sequence.1.evolve.samples": 5000})
    assert not cache.exists()


def test_a_batch_job_s_limit_counts_but_not_for_cached_work(run, monkeypatch):
    run(line_spec())
    monkeypatch.setattr(machine, "cgroup_limits", lambda: [10**6])
    run(line_spec())
    with pytest.raises(InputError, match=r"there is 1\.0 MB"):
        run(line_spec(), overrides={"sampling.seed": 6})


def test_limits_are_read_from_both_kinds_of_cgroup_and_from_parents(tmp_path):
    files = {
        "cgroup": "0::/slurm/job/step\n4:cpu:/other\n7:memory:/docker/abc\n",
        "slurm/job/step/memory.max": "max\n",
        "slurm/job/memory.max": "5000\n",
        "memory/docker/abc/memory.limit_in_bytes": "7000\n",
        "memory/other/memory.limit_in_bytes": "1\n",
    }
    for name, text in files.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text)
    assert machine.cgroup_limits(tmp_path / "cgroup", tmp_path) == [5000, 7000]
    assert machine.cgroup_limits(tmp_path / "missing", tmp_path) == []


def test_a_nearly_full_disk_is_warned_of(run, monkeypatch):
    monkeypatch.setattr(resources.shutil, "disk_usage", lambda _: SimpleNamespace(free=100))
    assert any("100 bytes is free" in text for text in run(line_spec()).warnings)


def test_what_the_disk_surely_cannot_hold_does_not_start(run, cache, monkeypatch):
    monkeypatch.setattr(resources.shutil, "disk_usage", lambda _: SimpleNamespace(free=8e10))
    with pytest.raises(InputError, match=r"sampling.trajectories: this run may store .* TB"):
        run(line_spec(), overrides={"sampling.trajectories": 4e9})
    assert not cache.exists()


def test_steps_that_nobody_asked_for_do_not_start(run):
    with pytest.raises(RunError, match=r"would take \d.*e\+0[89] steps, and roughly .* hours .*formula in t"):
        run(line_spec(), overrides={"system.potential": "x * sin(1e9 * t)"})


def test_a_dense_state_that_cannot_fit_gets_advice_that_can_be_followed(run, monkeypatch):
    monkeypatch.setattr(machine, "cgroup_limits", lambda: [2 * 10**9])
    with pytest.raises(InputError, match="coherent") as refused:
        run(line_spec(), overrides={"sampling.state": "bogoliubov", "basis.points": [8000]})
    assert "Reduce sampling.state" not in str(refused.value)
