"""Machines with a quota of processor time, a home that cannot be written, or no pyFFTW and pyopencl."""

import os
import subprocess
import sys
import tempfile
import tomllib
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import psutil
import pytest
import threadpoolctl
from packaging.requirements import Requirement
from problems import Problem, assert_same_story, plane_waves
from small_runs import line_spec, write_spec
from wignerflow.backends import folders, machine
from wignerflow.backends.cpu import fftw
from wignerflow.pipeline import RunError, run


@pytest.fixture
def sixteen_cores(monkeypatch):
    monkeypatch.setattr(machine, "pinned_cores", lambda: list(range(16)))
    for name in ("WIGNERFLOW_THREADS", "SLURM_CPUS_PER_TASK"):
        monkeypatch.delenv(name, raising=False)


@pytest.mark.parametrize(
    ("membership", "files", "cores"),
    [
        ("0::/", {"cpu.max": "250000 100000"}, 3),
        ("0::/", {"cpu.max": "10000 100000"}, 1),
        ("0::/", {"cpu.max": "max 100000"}, 16),
        ("0::/", {"cpu.max": "6400000 100000"}, 16),
        ("0::/pod/box", {"pod/box/cpu.max": "max 100000", "pod/cpu.max": "200000 50000"}, 4),
        ("3:cpu,cpuacct:/docker/a", {"cpu/cpu.cfs_quota_us": "200000", "cpu/cpu.cfs_period_us": "100000"}, 2),
        ("3:cpu:/a", {"cpu/a/cpu.cfs_quota_us": "-1", "cpu/a/cpu.cfs_period_us": "100000"}, 16),
        ("3:cpuset:/a", {"cpu/a/cpu.cfs_quota_us": "100000", "cpu/a/cpu.cfs_period_us": "100000"}, 16),
    ],
)
def test_threads_keep_to_the_quota_of_a_container(sixteen_cores, tmp_path, monkeypatch, membership, files, cores):
    for name, text in {"cgroup": membership, **files}.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(f"{text}\n")
    quotas = machine.cpu_quotas(tmp_path / "cgroup", tmp_path)
    monkeypatch.setattr(machine, "cpu_quotas", lambda: quotas)
    assert machine.allowed_cores() == cores


def test_workers_divide_a_quota_but_each_has_what_slurm_booked_for_it(sixteen_cores, monkeypatch):
    monkeypatch.setattr(machine, "cpu_quotas", lambda: [12.0])
    assert [machine.share_of_cores(workers) for workers in (1, 2, 20)] == [12, 6, 1]
    monkeypatch.setenv("SLURM_CPUS_PER_TASK", "4")
    assert [machine.share_of_cores(workers) for workers in (1, 2, 6)] == [4, 4, 2]


def test_the_user_has_the_last_word_on_threads(sixteen_cores, monkeypatch):
    monkeypatch.setattr(machine, "cpu_quotas", lambda: [2.0])
    monkeypatch.setenv("WIGNERFLOW_THREADS", "5")
    assert machine.allowed_cores() == 5
    for wrong in ("many", "-1", "2.5"):
        monkeypatch.setenv("WIGNERFLOW_THREADS", wrong)
        with pytest.raises(RunError, match="WIGNERFLOW_THREADS must be a whole number"):
            machine.allowed_cores()


def test_affinity_counts_on_windows_too(monkeypatch):
    monkeypatch.delattr(os, "sched_getaffinity", raising=False)
    monkeypatch.setattr(psutil, "Process", lambda: SimpleNamespace(cpu_affinity=lambda: [1, 4, 5]))
    assert machine.pinned_cores() == [1, 4, 5]


@pytest.mark.parametrize(("before", "during"), [(4, 2), (1, 1)])
def test_linear_algebra_keeps_to_the_quota_during_a_run(sixteen_cores, monkeypatch, tmp_path, before, during):
    def threads():
        return {pool["num_threads"] for pool in threadpoolctl.threadpool_info()}

    pytest.importorskip("scipy.linalg")  # loaded, so that its BLAS has the limit `before` too
    monkeypatch.setattr(machine, "cpu_quotas", lambda: [2.0])
    seen = set()
    with threadpoolctl.threadpool_limits(before):
        run(line_spec(), cache=tmp_path, until="basis", progress=lambda *_: seen.update(threads()))
        assert (seen, threads()) == ({during}, {before})


def command(folder, *arguments, before="", **environment):
    program = f"import sys; {before}\nfrom wignerflow.cli import main; main()"
    unset = ("XDG_CACHE_HOME", "POCL_CACHE_DIR", "WIGNERFLOW_KERNELS", "CC")
    kept = {name: value for name, value in os.environ.items() if name not in unset}
    return subprocess.run(
        [sys.executable, "-c", program, *arguments], cwd=folder, env=kept | environment, capture_output=True, text=True
    )


@pytest.mark.exhaustive
def test_both_kinds_of_kernels_work_without_a_home_and_say_so_once(opencl, native, tmp_path):
    (tmp_path / "home").write_text("a file, so that not even root can write in it")
    write_spec(tmp_path)
    arguments = ["run", "spec.json", "--backend", "cpu", "--backend", f"moments={native}", "--backend", "basis=opencl"]
    done = command(tmp_path, *arguments, HOME=str(tmp_path / "home"), TMPDIR=str(tmp_path))
    assert done.returncode == 0, done.stderr
    assert done.stderr.count("cannot be kept") == 1
    (spare,) = tmp_path.glob("wignerflow-cache-*")
    assert {"pytools", "wignerflow"} <= {path.name for path in spare.iterdir()}


@pytest.mark.parametrize("state", ["new", "open to all", "a link", "another user's"])
def test_the_spare_folder_is_kept_between_runs_only_if_it_is_private(tmp_path, monkeypatch, state):
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    user = os.getuid() + (state == "another user's")
    monkeypatch.setattr(os, "getuid", lambda: user)
    lasting = tmp_path / f"wignerflow-cache-{user}"
    if state == "open to all":
        lasting.mkdir()
        lasting.chmod(0o777)
    elif state == "a link":
        lasting.symlink_to(tmp_path)
    found = folders.spare_folder.__wrapped__()
    assert found.is_dir() and (found == lasting) == (state == "new")


@pytest.mark.parametrize(("precision", "tolerance"), [("double", 1e-12), ("single", 1e-4)])
def test_scipy_s_transforms_give_the_numbers_of_fftw(monkeypatch, told, precision, tolerance):
    problem = Problem(plane_waves(6, 7), general=True)
    expected = problem.story("cpu", 3)
    monkeypatch.setitem(sys.modules, "pyfftw", None)
    monkeypatch.setattr(fftw, "fftw", fftw.fftw.__wrapped__)
    assert_same_story(problem.story("cpu", 3, precision), expected, tolerance)
    (line,) = told()
    assert "SciPy" in line and "pyFFTW" in line


def test_scipy_s_transforms_are_not_normalised_and_leave_other_axes_alone():
    values = np.random.default_rng(1).normal(size=(2, 3, 5)).astype(complex)
    buffer, forward, backward = fftw._with_scipy(values.copy(), [2], 2)
    forward()
    np.testing.assert_allclose(buffer, np.fft.fft(values), atol=1e-14)
    backward()
    np.testing.assert_allclose(buffer, 5 * values, atol=1e-14)


@pytest.mark.exhaustive
def test_the_commands_work_without_pyfftw_and_pyopencl(native, tmp_path):
    write_spec(tmp_path)
    missing = "sys.modules.update(pyfftw=None, pyopencl=None)"
    listed = command(tmp_path, "devices", before=missing).stdout
    assert "pyopencl is missing" in listed and "would use native" in listed
    refused = command(tmp_path, "run", "spec.json", "--backend", "opencl", before=missing)
    assert refused.returncode == 1 and "pyopencl" in refused.stderr and "Traceback" not in refused.stderr
    done = command(tmp_path, "run", "spec.json", before=missing)
    assert done.returncode == 0 and done.stderr.count("pyFFTW is missing") == 1, done.stderr
    assert "NumPy and SciPy" in done.stdout


def darwin(release):
    return "darwin", release, f"Darwin Kernel Version {release}: Mon Jul 29 21:14:30 PDT 2024; root:xnu-10063.141.2~1"


LINUX, WINDOWS = ("linux", "6.1.0-17-amd64", "#1 SMP Debian 6.1.69-1"), ("win32", "11", "10.0.22631")
BOTH = {"pyfftw", "pyopencl"}


@pytest.mark.parametrize(
    ("system", "processor", "python", "wheels"),
    [
        (LINUX, "x86_64", "3.11", BOTH),
        (LINUX, "aarch64", "3.14", BOTH),
        (LINUX, "x86_64", "3.15", {"pyopencl"}),
        (LINUX, "ppc64le", "3.12", set()),
        (WINDOWS, "AMD64", "3.11", BOTH),
        (WINDOWS, "ARM64", "3.12", set()),
        (darwin("19.6.0"), "x86_64", "3.12", {"pyopencl"}),
        (darwin("21.6.0"), "arm64", "3.12", {"pyopencl"}),
        (darwin("22.6.0"), "arm64", "3.12", {"pyopencl"}),
        (darwin("22.6.0"), "x86_64", "3.12", BOTH),
        (darwin("23.0.0"), "arm64", "3.12", BOTH),
        (darwin("25.1.0"), "arm64", "3.12", BOTH),
    ],
)
def test_pip_is_asked_only_for_what_has_a_wheel(system, processor, python, wheels):
    project = tomllib.loads((Path(__file__).parents[2] / "pyproject.toml").read_text())["project"]
    environment = dict(zip(("sys_platform", "platform_release", "platform_version"), system, strict=True))
    environment |= {"platform_machine": processor, "python_version": python}
    marked = [found for found in map(Requirement, project["dependencies"]) if found.marker]
    assert {found.name for found in marked if found.marker.evaluate(environment)} == wheels
    assert not any("platform_release" in str(found.marker) for found in marked)  # it breaks pip on Linux
