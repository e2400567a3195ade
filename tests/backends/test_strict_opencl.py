"""Every kind of program is strict OpenCL C 1.2. PoCL forgives what a GPU's compiler may not."""

import os
import shutil
import subprocess
from collections import defaultdict

import numpy as np
import pytest
from problems import SINGLE_MODE, Problem, oscillators, plane_waves
from wignerflow.backends.codegen.backend import GeneratedBackend
from wignerflow.backends.codegen.runtime import Device
from wignerflow.backends.codegen.trial import passes_trial
from wignerflow.theory.ground_state.imaginary_time import Preconditioner

PROCESSOR = Device("processor", True, 2, 2**34, 2**32, {"single": 8, "double": 4})
CARD = Device("card", False, 40, 2**34, 2**32, {"single": 1, "double": 1})
CARD_WITHOUT_DOUBLES = Device("card", False, 40, 2**34, 2**32, {"single": 1})


class Collector:
    """A runtime that keeps the sources, and runs nothing."""

    def __init__(self):
        self.sources = {}

    def build(self, source):
        self.sources[source] = None
        return defaultdict(object)

    def read(self, buffer, contents):
        contents[...] = 0

    def __getattr__(self, name):
        return lambda *arguments: None


@pytest.mark.parametrize(
    ("device", "precision", "target", "basis", "quantum"),
    [
        (PROCESSOR, "double", "x86_64-linux-gnu", plane_waves(3, 20, 4), True),
        (PROCESSOR, "single", "x86_64-linux-gnu", plane_waves(68), False),
        (PROCESSOR, "double", "x86_64-linux-gnu", SINGLE_MODE, True),
        (CARD, "double", "spir64", plane_waves(12, 7, cutoffs=(3.0, 1.9)), True),
        (CARD, "single", "spir64", plane_waves(8, 8, 40), True),
        (CARD, "single", "spir64", plane_waves(20, 20, 9, cutoffs=(3.0, 1.9)), False),
        (CARD, "double", "spir64", oscillators(6, alike=False), True),
        (CARD_WITHOUT_DOUBLES, "single", "spir64", plane_waves(37), True),
    ],
)
@pytest.mark.exhaustive
def test_clang_finds_no_fault(device, precision, target, basis, quantum, tmp_path):
    if not shutil.which("clang"):
        (pytest.fail if os.environ.get("CI") else pytest.skip)("clang is not installed")
    runtime, problem = Collector(), Problem(basis, quantum, splits=not quantum or None, general=True)
    backend = GeneratedBackend("collector", device, lambda: runtime)
    passes_trial(runtime, device)
    ensemble = backend.ensemble(problem.modes, problem.distribution, 5 if quantum else 1, precision)
    ensemble.start(0, 5 if quantum else 1)
    for operation in problem.instants:
        ensemble.apply(operation)
    problem.advance(ensemble, 0.1, 6)
    ensemble.measure(problem.probes(), 0.6)
    # Without the extension a double is an error, and with the warning so is an unmarked constant.
    flags = ["-Xclang", "-cl-ext=-cl_khr_fp64", "-Werror=double-promotion", "-Werror=ignored-pragmas"]
    if backend.has_doubles:
        flags, walls = [], np.ones((2, *problem.dynamics.grid.shape)) if basis.shape else None
        backend.workspace(problem.dynamics, Preconditioner(problem.modes.energies, walls))
        assert backend.arrays

    assert len(runtime.sources) >= 6
    for number, source in enumerate(runtime.sources):
        (tmp_path / f"{number}.cl").write_text(source)
    strict = ["clang", "-cl-std=CL1.2", "-pedantic-errors", "-fsyntax-only", "-Wno-psabi", f"--target={target}", *flags]
    done = subprocess.run([*strict, *tmp_path.iterdir()], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr[:3000]
