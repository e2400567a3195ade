"""Runs wignerflow as a user would, in a process of its own, and reads what it reports."""

import json
import os
import subprocess
import sys
import tempfile
import time
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
from wignerflow import pipeline
from wignerflow.specs.experiment import Experiment
from wignerflow.specs.study import expand

from . import edits
from .experiments import Spec
from .outcome import BenchmarkError, Outcome

REHEARSAL_STEPS = 20


@dataclass(frozen=True)
class Process:
    output: str
    seconds: float
    peak_bytes: int


def experiment(spec: Spec) -> Experiment:
    return expand(pipeline.load(spec)).cases[0].experiment


def python(arguments: list[str], variables: dict[str, str] | None = None) -> Process:
    with tempfile.TemporaryFile("w+") as output, tempfile.TemporaryFile("w+") as errors:
        started = time.perf_counter()
        child = subprocess.Popen(
            [sys.executable, *arguments], stdout=output, stderr=errors, env=os.environ | (variables or {})
        )
        _, status, usage = os.wait4(child.pid, 0)  # unlike `wait`, it tells the peak memory
        seconds = time.perf_counter() - started
        child.returncode = os.waitstatus_to_exitcode(status)
        output.seek(0)
        errors.seek(0)
        if child.returncode:
            raise BenchmarkError(f"`python {' '.join(arguments)}` failed:\n{errors.read()[-4000:]}")
        return Process(output.read(), seconds, usage.ru_maxrss * 1024)


class Product:
    """wignerflow on one backend, with caches of stages and of kernels that start empty."""

    def __init__(self, backend: str, scratch: Path, timed: tuple[str, ...] = ("evolution",)) -> None:
        self._backend, self._timed = backend, timed
        self._folder = Path(tempfile.mkdtemp(prefix=f"{backend}-", dir=scratch))

    def command(self, spec: Spec, *flags: str) -> Process:
        folder = self._folder
        (folder / "spec.json").write_text(json.dumps(spec))
        places = [str(folder / "spec.json"), "-o", str(folder / "results.h5"), "--cache", str(folder / "stages")]
        variables = {"XDG_CACHE_HOME": str(folder / "kernels"), "POCL_CACHE_DIR": str(folder / "kernels" / "pocl")}
        return python(["-m", "wignerflow.cli", "run", *places, "--backend", self._backend, "--json", *flags], variables)

    def run(self, spec: Spec) -> Outcome:
        """Computes the timed stages afresh, with whatever kernels and plans earlier runs have left."""
        process = self.command(spec, "--force", self._timed[0])
        stages = [stage for stage in json.loads(process.output)["stages"] if stage["name"] in self._timed]
        if any((stage["status"], stage["backend"]) != ("computed", self._backend) for stage in stages):
            raise BenchmarkError(f"The timed stages were not all computed on {self._backend}: {stages}")
        result = pipeline.run(spec, cache=self._folder / "stages", backend=self._backend)
        evolution = result.artifact("evolution")
        return Outcome(
            values={str(name): np.real(variable.values) for name, variable in result.dataset.items()},
            trajectories=evolution["trajectories"],
            steps=evolution["steps"],
            seconds=sum(stage["seconds"] for stage in stages),
            loss_steps=evolution["loss_steps"],
            peak_bytes=process.peak_bytes,
            device=", ".join(evolution["devices"]),
            ground_state=result.artifact("ground_state")["amplitudes"],
        )

    def rehearse(self, spec: Spec, steps: int) -> Outcome:
        """A few of the same steps, which builds the kernels and plans that the whole run needs."""
        return self.run(edits.with_samples(edits.with_steps(spec, steps), 1, min(REHEARSAL_STEPS / steps, 1)))

    def run_warm(self, spec: Spec, steps: int) -> Outcome:
        self.rehearse(spec, steps)
        return self._run_without_compiling(edits.with_steps(spec, steps))

    def run_with_compile_time(self, spec: Spec, steps: int) -> Outcome:
        cold, warm = self.rehearse(spec, steps), self.rehearse(spec, steps)
        outcome = self._run_without_compiling(edits.with_steps(spec, steps))
        return replace(outcome, compile_seconds=max(cold.seconds - warm.seconds, 0))

    def _run_without_compiling(self, spec: Spec) -> Outcome:
        """Runs again if PoCL built a kernel that the rehearsal did not need."""
        before = set(self._folder.rglob("*.so"))
        outcome = self.run(spec)
        return outcome if set(self._folder.rglob("*.so")) == before else self.run(spec)
