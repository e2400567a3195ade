"""Runs wignerflow as a user would, in a process of its own, and reads what it reports."""

import json
import os
import shutil
import subprocess
import sys
import tempfile
import time
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from wignerflow import pipeline
from wignerflow.specs.experiment import Experiment
from wignerflow.specs.study import expand

from .experiments import Spec
from .outcome import BenchmarkError, Outcome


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

    def __init__(self, backend: str, scratch: Path) -> None:
        self._backend = backend
        self._folder = Path(tempfile.mkdtemp(prefix=f"{backend}-", dir=scratch))

    def command(self, spec: Spec, *flags: str) -> Process:
        folder = self._folder
        (folder / "spec.json").write_text(json.dumps(spec))
        places = [str(folder / "spec.json"), "-o", str(folder / "results.h5"), "--cache", str(folder / "stages")]
        kernels = {"WIGNERFLOW_KERNELS": str(folder / "native"), "POCL_CACHE_DIR": str(folder / "pocl")}
        variables = kernels | {"PYTHONDONTWRITEBYTECODE": ""}  # an installed package has its bytecode
        return python(["-m", "wignerflow.cli", "run", *places, "--backend", self._request, "--json", *flags], variables)

    @property
    def _request(self) -> str:
        """The other stages go where a default run would put them."""
        return f"evolution={self._backend}"

    def forget_stages(self) -> None:
        shutil.rmtree(self._folder / "stages", ignore_errors=True)

    def run(self, spec: Spec) -> Outcome:
        """The whole command, from the start of Python, with nothing cached but the kernels of earlier runs."""
        self.forget_stages()
        process = self.command(spec)
        result = pipeline.run(spec, cache=self._folder / "stages", backend=self._request)
        evolution = result.artifact("evolution")
        return Outcome(
            values={str(name): np.real(variable.values) for name, variable in result.dataset.items()},
            trajectories=evolution["trajectories"],
            steps=evolution["steps"],
            seconds=process.seconds,
            method=f"{evolution['stepper']}, {evolution['precision']}",
            loss_steps=evolution["loss_steps"],
            peak_bytes=process.peak_bytes,
            device=", ".join(evolution["devices"]),
            ground_state=result.artifact("ground_state")["amplitudes"],
        )
