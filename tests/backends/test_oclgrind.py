"""The GPU schedule under oclgrind, which finds races and stray accesses that a CPU would get away with."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

SCRIPT = """
import numpy as np
from problems import *
from wignerflow.theory.relaxation import Relaxation

choice = BackendChoice("opencl", schedule="auto")
assert open_backend(choice).description == "opencl: Oclgrind Simulator, GPU schedule"
problem = Problem({basis})
assert_same_story(problem.story(choice, 2), problem.story("cpu", 2), 1e-10)

dynamics, mean = system_dynamics(problem.modes, system_for({basis}, False, False), False), problem.distribution.mean
preconditioner, grams = Relaxation(dynamics, (170.0, 60.0), mean).preconditioner, []
for own in (choice, BackendChoice("cpu")):
    workspace = open_backend(own).workspace(dynamics, preconditioner)
    workspace.start(mean)
    workspace.evaluate(np.array([0.3, 0.4]))
    workspace.update(np.linspace(0.1, 0.9, 20).reshape(2, 2, 5))
    grams.append(workspace.evaluate(np.array([0.5, 0.2])))
np.testing.assert_allclose(*grams, rtol=1e-9)
"""


@pytest.mark.parametrize(
    "basis",
    ["plane_waves(2, 18)", "plane_waves(17)", "plane_waves(9, 3, cutoffs=(3.0, 1.9))", "oscillators(3, alike=False)"],
)
def test_no_races_or_stray_accesses(basis, tmp_path):
    if not shutil.which("oclgrind"):
        (pytest.fail if os.environ.get("CI") else pytest.skip)("oclgrind is not installed")
    log = tmp_path / "oclgrind.log"
    flags = ["--data-races", "--uniform-writes", "--log", log]
    environment = os.environ | {"PYTHONPATH": str(Path(__file__).parents[1]), "PYOPENCL_NO_CACHE": "1"}
    done = subprocess.run(
        ["oclgrind", *flags, sys.executable, "-c", SCRIPT.format(basis=basis)],
        env=environment,
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0, done.stderr
    assert log.read_text() == ""
