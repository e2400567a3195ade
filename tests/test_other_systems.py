"""What Windows and macOS lack, taken away here."""

import os
import subprocess
import sys

import pytest
from small_runs import line_spec, numbers, write_spec
from wignerflow.pipeline import run

SCRIPT = """
import mmap, os, signal, sys, psutil
import h5py, matplotlib.pyplot, numpy, pyfftw, pyopencl, scipy.fft, threadpoolctl  # these choose for themselves
for module, names in {
    os: "pread pwrite sched_getaffinity sched_setaffinity getuid fchmod fchown fdatasync posix_fallocate wait4 uname "
        "O_DIRECTORY O_NOFOLLOW O_NONBLOCK O_CLOEXEC",
    signal: "SIGKILL SIGHUP SIGALRM SIGUSR1 SIGPIPE pthread_sigmask",
    mmap: "MAP_PRIVATE MADV_HUGEPAGE",
    psutil: "RLIMIT_AS",
    psutil.Process: "cpu_affinity rlimit",
}.items():
    for name in names.split():
        if hasattr(module, name):
            delattr(module, name)
sys.modules.update(fcntl=None, resource=None)

from wignerflow.cli.status import execute
for command in ("check spec.json", "run spec.json", "plot spec.h5", "export spec.h5 -o spec.csv", "cache prune --all"):
    assert execute(command.split()) == 0, command
"""


@pytest.mark.exhaustive
def test_every_command_works_without_the_calls_that_only_linux_has(opencl, tmp_path):
    write_spec(tmp_path)
    # Windows does not take text files for UTF-8, so every file must name its encoding.
    flags = ["-X", "warn_default_encoding"]
    done = subprocess.run([sys.executable, *flags, "-c", SCRIPT], cwd=tmp_path, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    assert [
        line for line in done.stderr.splitlines() if "EncodingWarning" in line and "site-packages" not in line
    ] == []
    assert numbers(tmp_path / "spec.h5")["V"]


def test_a_file_that_another_program_holds_for_a_moment_is_still_replaced(tmp_path, monkeypatch):
    replace, refusals = os.replace, [PermissionError(13, "Access is denied")]

    def reluctant(source, target):
        if refusals:
            raise refusals.pop()
        replace(source, target)

    monkeypatch.setattr(os, "replace", reluctant)
    assert run(line_spec(), cache=tmp_path, until="basis").artifact("basis")["counts"].tolist() == [24, 24]
    assert not refusals
