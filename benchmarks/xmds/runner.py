"""Builds and runs an XMDS2 script in a scratch folder."""

import os
import platform
import re
import shutil
import subprocess
import tempfile
import time
from functools import cache
from pathlib import Path

import h5py
import numpy as np

from ..outcome import BenchmarkError, Outcome
from .problem import Problem
from .script import NAME, TABLE, Plan, lanes, script, table

PACKAGES = "xmds2 libopenblas-serial-dev"


class Simulation:
    def __init__(self, problem: Problem, plan: Plan, scratch: Path) -> None:
        self._problem, self._plan, self._variables = problem, plan, _configure(scratch)
        self._folder = Path(tempfile.mkdtemp(prefix="xmds-", dir=scratch))
        (self._folder / f"{NAME}.xmds").write_text(script(problem, plan))
        table(problem).tofile(self._folder / TABLE)
        started = time.perf_counter()
        _call(["xmds2", f"{NAME}.xmds"], self._folder, self._variables)
        self.build_seconds = time.perf_counter() - started

    def rehearse(self) -> None:
        """Does FFTW's planning, which later runs reuse."""
        self._start("--rehearsal=1")

    def run(self) -> Outcome:
        """The time is XMDS2's own report, which leaves out the start of MPI."""
        problem, plan, log = self._problem, self._plan, self._start()
        return Outcome(
            values=_read_values(problem, self._folder / f"{NAME}.h5"),
            trajectories=plan.paths * lanes(problem),
            steps=plan.steps * problem.evolve.sample_count,
            seconds=max(map(float, re.findall(r"Time elapsed for simulation is: ([\d.]+)", log))),
            method=f"{plan.method.replace('_', ' ')}, {'single' if plan.single else 'double'}",
            device=version(),
        )

    def _start(self, *flags: str) -> str:
        launcher = ["mpirun", "--use-hwthread-cpus", "--bind-to", "none", "-n", str(self._plan.cores)]
        return _call([*launcher * self._problem.noisy, f"./{NAME}", *flags], self._folder, self._variables)


@cache
def version() -> str:
    found = re.search(r"version ([\d.]+)", subprocess.run(["xmds2", "--help"], capture_output=True, text=True).stdout)
    return f"XMDS2 {found[1]}" if found else "XMDS2"


@cache
def _configure(scratch: Path) -> dict[str, str]:
    """Sets XMDS2 up in `scratch`, where its FFTW wisdom goes too, and returns the environment for it.

    XMDS2 itself chooses -O3 -march=native -ffast-math. Its own choice of BLAS would be the slow generic ATLAS.
    """
    missing = BenchmarkError(f"XMDS2 and OpenBLAS are needed. On Debian: apt-get install {PACKAGES}")
    if not (shutil.which("xmds2") and shutil.which("g++")):
        raise missing
    openblas = Path(_call(["g++", "-print-file-name=libopenblas.a"], scratch).strip())
    if not openblas.is_absolute():
        raise missing
    data = scratch / ".xmds"
    (data / "wisdom").mkdir(parents=True)
    (data / "libcblas.a").symlink_to(openblas)
    variables = {"HOME": str(scratch), "XMDS_USER_DATA": str(data)}
    # Containers run as root, which Open MPI wants confirmed.
    variables |= {"OMPI_ALLOW_RUN_AS_ROOT": "1", "OMPI_ALLOW_RUN_AS_ROOT_CONFIRM": "1"}
    if platform.machine() == "x86_64":  # on some processors GCC would stop at 128 bits
        variables["CXXFLAGS"] = "-mprefer-vector-width=256"
    _call(["xmds2", "--configure", "--lib-path", str(data)], scratch, variables)
    return variables


def _call(command: list[str], folder: Path, variables: dict[str, str] | None = None) -> str:
    done = subprocess.run(command, cwd=folder, env=os.environ | (variables or {}), capture_output=True, text=True)
    if done.returncode:
        raise BenchmarkError(f"`{' '.join(command)}` failed:\n{(done.stdout + done.stderr)[-4000:]}")
    return done.stdout


def _read_values(problem: Problem, path: Path) -> dict[str, np.ndarray]:
    """The observables that the workloads' specs name, from XMDS2's means."""
    with h5py.File(path) as file:
        means = {name.removeprefix("mean_"): data[()] for name, data in file["1"].items()}
    vacuum = problem.modes.counts / 2 * problem.noisy
    values = {f"N_{name}": means[f"norm{j}"] - vacuum[j] for j, name in enumerate(problem.experiment.names)}
    if "pairs" in means:
        return values | {"pairs": means["pairs"]}
    return values | {"visibility": 2 * np.hypot(means["overlap_real"], means["overlap_imag"]) / sum(values.values())}
