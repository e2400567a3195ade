"""Choosing a backend and fitting a batch to a device."""

from types import SimpleNamespace

import pyopencl as cl
import pytest
from problems import Problem, plane_waves
from small_runs import line_spec
from wignerflow.backends import BackendChoice, DeviceError, open_backend, resolve_backend
from wignerflow.backends.opencl import devices
from wignerflow.backends.opencl.backend import COPIES, OpenCLBackend
from wignerflow.pipeline import run


@pytest.fixture
def afresh():
    open_backend.cache_clear()
    devices._problem.cache_clear()
    yield
    open_backend.cache_clear()
    devices._problem.cache_clear()


def test_auto_falls_back_when_there_is_no_device(afresh, monkeypatch):
    monkeypatch.setattr(devices, "_all_devices", list)
    choice, note = resolve_backend(BackendChoice())
    assert choice.name == "cpu"
    assert "pocl-opencl-icd" in note and "\n" not in note
    with pytest.raises(DeviceError, match="No OpenCL device"):
        resolve_backend(BackendChoice("opencl"))


def test_a_listed_device_that_cannot_build_is_not_used(opencl, afresh, monkeypatch):
    monkeypatch.setattr(devices, "_TRIAL", "not OpenCL")
    choice, note = resolve_backend(BackendChoice())
    assert choice.name == "cpu"
    assert "fails a trial kernel" in note


def test_a_device_without_doubles_runs_single_precision(opencl, monkeypatch, tmp_path):
    monkeypatch.setattr(devices, "has_doubles", lambda _: False)
    with pytest.raises(DeviceError, match="precision to single"):
        resolve_backend(BackendChoice(opencl))
    result = run(line_spec(), overrides={"numerics.precision": "single"}, backend=opencl, cache=tmp_path)
    ran = {report.name: report.backend for report in result.stages}
    assert (ran["ground_state"], ran["evolution"]) == ("cpu", "opencl")


def test_single_precision_source_has_no_doubles(opencl):
    backend = open_backend(BackendChoice(opencl))
    source = backend.step_source(Problem(plane_waves(3, 20)).dynamics, 5, True, "single")
    # Without the extension a double is an error, and this makes an unmarked constant one too.
    strict = '#pragma clang diagnostic error "-Wdouble-promotion"\n#define double no_such_type\n'
    assert devices.build(devices.context_of(backend._device), strict + source).num_kernels == 1


@pytest.mark.parametrize("largest", [2**27, 2**30, 2**34])
def test_gpu_batches_fit_the_largest_allocation(largest):
    device = SimpleNamespace(
        type=cl.device_type.GPU, max_compute_units=40, max_mem_alloc_size=largest, global_mem_size=4 * largest
    )
    size = OpenCLBackend(device).batch_size(8192, "double")
    assert 128 <= size <= min(largest // (COPIES * 16 * 8192), 2048)
