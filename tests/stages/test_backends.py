"""Every stage does its array work on every backend."""

import numpy as np
import pytest
from small_runs import STAGE_NAMES, line_spec
from wignerflow.backends import BackendChoice, open_backend
from wignerflow.backends.codegen.arrays import DeviceArrays
from wignerflow.pipeline import run
from wignerflow.theory.arrays import HOST

RNG = np.random.default_rng(3)
CALLS = {
    "outer_sum": (RNG.normal(size=(2, 7)), RNG.normal(size=(2, 5))),
    "at_most": (RNG.normal(size=(3, 37)), np.array([0.2, -0.4, np.inf])),
    "hermite_functions": (900, np.linspace(-44, 41, 53)),
    "matmul": (RNG.normal(size=(3, 9, 5, 2)) @ [1, 1j], RNG.normal(size=(3, 5, 7))),
    "deviation_sums": (RNG.normal(size=(41, 3, 5)), RNG.normal(size=(3, 5)), True),
}


@pytest.mark.parametrize("name", CALLS)
def test_a_device_gives_the_arrays_of_the_host(opencl, name):
    found, expected = (getattr(own, name)(*CALLS[name]) for own in (open_backend(BackendChoice(opencl)).arrays, HOST))
    for one, other in zip(found, expected, strict=True):
        np.testing.assert_allclose(one, other, rtol=0, atol=1e-11)


@pytest.mark.parametrize("stage", STAGE_NAMES)
@pytest.mark.exhaustive
def test_a_stage_on_the_device_computes_there_and_changes_nothing(opencl, stage, tmp_path, monkeypatch):
    spec = line_spec(basis={"kind": "harmonic", "modes": [9], "cutoff": 8.0})
    spec["sampling"] |= {"state": "bogoliubov", "temperature": 0.7}
    expected, used = run(spec, backend="cpu", cache=tmp_path / "cpu"), set()
    device = open_backend(BackendChoice(opencl))
    for owner, names in [(DeviceArrays, CALLS), (type(device), ["ensemble", "workspace"])]:
        for name in names:
            method = getattr(owner, name)
            monkeypatch.setattr(owner, name, lambda *a, m=method, **k: used.add(m.__name__) or m(*a, **k))
    result = run(spec, backend=["cpu", f"{stage}={opencl}"], cache=tmp_path / "mixed")
    work = {
        "basis": {"outer_sum", "at_most", "hermite_functions"},
        "ground_state": {"workspace"},
        "sampling": {"matmul", "ensemble"},
        "evolution": {"ensemble"},
        "moments": {"deviation_sums"},
    }
    assert used >= work[stage]
    assert [report.name for report in result.stages if report.backend == opencl] == [stage]
    for name in spec["observables"]:
        np.testing.assert_allclose(result[name], expected[name], rtol=1e-6, atol=1e-6)
