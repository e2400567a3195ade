"""The manual's script for Slurm, with an `sbatch` that starts each job on this machine's loopback."""

import os
import re
import signal
import sys
import time
from contextlib import suppress
from pathlib import Path

import dask
import distributed
import pytest
from small_runs import numbers, write_spec
from wignerflow.pipeline import run
from wignerflow.pipeline.cluster.dask_executor import ClusterExecutor

MANUAL = Path(__file__).parents[2] / "docs" / "clusters.md"
SBATCH = """
import os, shutil, subprocess, sys, tempfile
script = shutil.copy(sys.argv[1], tempfile.mkdtemp(dir="."))
job = subprocess.Popen(["bash", script], start_new_session=True, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
os.symlink(script, f"{job.pid}.job")
print("Submitted batch job", job.pid)
"""


@pytest.fixture
def jobs(tmp_path, monkeypatch):
    """Gives the files of the jobs submitted so far, each named by its process."""
    for name, text in {
        "sbatch": f"#!{sys.executable}{SBATCH}",
        "scancel": '#!/bin/sh\nkill -9 "-$1" 2>/dev/null; true',
    }.items():
        (tmp_path / name).write_text(text)
        (tmp_path / name).chmod(0o755)
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("PATH", f"{tmp_path}{os.pathsep}{os.environ['PATH']}")
    yield lambda: list(tmp_path.glob("*.job"))
    for job in tmp_path.glob("*.job"):
        with suppress(ProcessLookupError):
            os.killpg(int(job.stem), signal.SIGKILL)


@pytest.mark.exhaustive
def test_each_job_takes_one_task_at_a_time_and_is_replaced_when_it_ends(jobs, tmp_path, told):
    pytest.importorskip("dask_jobqueue")
    script = re.search(r"```python\n(from dask_jobqueue.*?)```", MANUAL.read_text(), re.DOTALL)[1]
    loopback = '"--host", "127.0.0.1", "--dashboard-address", "127.0.0.1:0", "--lifetime"'
    script = script.replace('"--lifetime"', loopback).replace("_jobs=8", "_jobs=1")
    assert loopback in script
    write_spec(tmp_path, name="sweep.yaml")

    def run_after_a_wall_time(spec, scheduler, output):
        scheduler.wait_for_workers(1, timeout=60)
        os.killpg(int(jobs()[0].stem), signal.SIGKILL)
        deadline = time.monotonic() + 60
        while len(jobs()) < 2:
            assert time.monotonic() < deadline, "The job was not replaced."
            time.sleep(0.1)
        run(spec, scheduler=scheduler, output=output)

    settings = {
        "jobqueue.slurm.scheduler-options": {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"},
        "distributed.deploy.lost-worker-timeout": "100ms",
    }
    with dask.config.set(settings):
        exec(script.replace("from wignerflow.pipeline import run", ""), {"run": run_after_a_wall_time})
    assert "--cpus-per-task=16" in jobs()[0].read_text() and "--nthreads 1 " in jobs()[0].read_text()
    assert numbers(tmp_path / "sweep.h5")["V"]
    assert not any("--nthreads" in line for line in told())


@pytest.mark.parametrize("threads", [1, 4])
def test_workers_with_several_threads_draw_advice(told, threads):
    local = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "protocol": "tcp", "processes": False}
    with distributed.Client(n_workers=1, threads_per_worker=threads, **local) as client:
        assert ClusterExecutor(None, client).slots == 1
    assert sum("--nthreads 1" in line for line in told()) == (threads > 1)
