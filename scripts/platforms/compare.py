"""Runs a small spec on Arm Linux (under qemu) and on Windows (under Wine), and compares it with this machine.

Each gets conda-forge's Python and PyPI's wheels, in build/platforms. Kernels are built by a cross compiler.
"""

import argparse
import json
import os
import platform
import shutil
import subprocess
import sys
import tempfile
import time
import tomllib
from collections.abc import Mapping, Sequence
from pathlib import Path

import h5py
import numpy as np
from packaging.requirements import Requirement

HERE = Path(__file__).resolve().parent
CHECKOUT = HERE.parents[1]
BUILD = CHECKOUT / "build" / "platforms"
PYTHON = "3.11"  # the oldest allowed, which has the fewest mends for Windows
TOLERANCE = 1e-11  # of each array's largest value: rounding, in a ground state's iterations and a few steps
LONGEST_SECONDS = 1200
MINGW = "x86_64-w64-mingw32-gcc"

# NumPy's and pydantic's wheels call this, and Wine 8 lacks it.
RANDOM_BYTES = """
#include <windows.h>
BOOLEAN NTAPI SystemFunction036(PVOID, ULONG);
__declspec(dllexport) BOOL WINAPI ProcessPrng(PBYTE data, SIZE_T size) { return SystemFunction036(data, size); }
"""


def call(*command: str | Path, **options: object) -> None:
    subprocess.run(command, check=True, **options)


def install(system: str, wheels: Sequence[str], markers: Mapping[str, str], extra: Sequence[str] = ()) -> Path:
    """A Python for that system, with wignerflow and its libraries in `site`."""
    prefix, site = BUILD / system, BUILD / system / "site"
    if not (prefix / "conda-meta").exists():
        if not shutil.which("micromamba"):
            sys.exit(f"micromamba is needed to fetch conda-forge's Python for {system}, and is not on the path.")
        create = ["create", "--yes", "--quiet", "--prefix", prefix, "--platform", system, "--channel", "conda-forge"]
        systems = {"CONDA_OVERRIDE_GLIBC": "2.28", "CONDA_OVERRIDE_WIN": "10"}
        call("micromamba", *create, f"python={PYTHON}", env=os.environ | systems)
    # pip would judge the markers by this machine.
    project = tomllib.loads((CHECKOUT / "pyproject.toml").read_text(encoding="utf-8"))["project"]
    wanted = [
        f"{library.name}{library.specifier}"
        for library in map(Requirement, project["dependencies"])
        if not library.marker or library.marker.evaluate({**markers, "python_version": PYTHON})
    ] + list(extra)
    pip = [sys.executable, "-m", "pip", "install", "--quiet", "--no-warn-conflicts", "--upgrade", "--target", site]
    if not (record := prefix / "installed.txt").exists() or record.read_text(encoding="utf-8").split() != wanted:
        tags = [f"--platform={tag}" for tag in wheels]
        call(*pip, "--only-binary=:all:", f"--python-version={PYTHON}", *tags, *wanted)
        record.write_text("\n".join(wanted), encoding="utf-8")
    shutil.rmtree(CHECKOUT / "build" / "lib", ignore_errors=True)  # setuptools would ship files since deleted
    call(*pip, "--no-deps", CHECKOUT)
    return prefix


def run_on_arm(folder: Path) -> None:
    packages = ["qemu-user", "clang", "lld", "libc6-dev-arm64-cross", "libgcc-12-dev-arm64-cross"]
    call(HERE.parent / "apt-install", *packages, "libstdc++6-arm64-cross")
    wheels = ["manylinux_2_28_aarch64", "manylinux2014_aarch64"]
    prefix = install("linux-aarch64", wheels, {"sys_platform": "linux", "platform_machine": "aarch64"})
    python = ["qemu-aarch64", "-cpu", "neoverse-n1", "-L", "/usr/aarch64-linux-gnu", prefix / "bin" / "python"]
    compiler = "clang --target=aarch64-linux-gnu -fuse-ld=lld"
    small_run(python, folder, {"PYTHONPATH": str(prefix / "site"), "CC": compiler})


def run_on_windows(folder: Path) -> None:
    call(HERE.parent / "apt-install", "wine", "wine64", "gcc-mingw-w64-x86-64-win32")
    markers = {"sys_platform": "win32", "platform_machine": "AMD64"}
    prefix = install("win-64", ["win_amd64"], markers, ["colorama", "tzdata"])  # others need these on Windows only
    (prefix / "DLLs" / "_wmi.pyd").unlink(missing_ok=True)  # it hangs under Wine, and Python does without
    call(MINGW, "-shared", "-xc", "-", "-o", prefix / "bcryptprimitives.dll", input=RANDOM_BYTES.encode())
    compiler = folder / "Program Files" / "gcc.exe"  # only found there; see `serve_compiler`
    compiler.parent.mkdir()
    compiler.touch()
    environment = {
        "WINEPREFIX": str(BUILD / "wine"),
        "WINEDEBUG": "-all",
        "WINEDLLOVERRIDES": "ucrtbase=n,b;mscoree,mshtml=",
        "WINEPATH": f"Z:{prefix / 'Library' / 'bin'}",
        "PYTHONPATH": f"Z:{prefix / 'site'}",
        "CC": f"Z:{compiler.with_suffix('')}".replace("/", "\\"),
    }
    small_run(["wine", prefix / "python.exe"], folder, environment)


def small_run(python: Sequence[str | Path], folder: Path, environment: Mapping[str, str]) -> None:
    variables = {**os.environ, "WIGNERFLOW_KERNELS": "kernels", "PYTHONDONTWRITEBYTECODE": "", **environment}
    deadline = time.monotonic() + LONGEST_SECONDS
    with subprocess.Popen(["cat"], stdin=subprocess.PIPE) as output:  # Python under Wine takes only pipes as streams
        streams = {"stdin": subprocess.PIPE, "stdout": output.stdin, "stderr": output.stdin}
        with subprocess.Popen([*python, HERE / "small_run.py"], cwd=folder, env=variables, **streams) as process:
            while process.poll() is None:
                if time.monotonic() > deadline:
                    process.kill()
                serve_compiler(folder)
                time.sleep(0.05)
    if process.returncode:
        sys.exit(f"The run on {folder.name} ended with status {process.returncode}.")


def serve_compiler(folder: Path) -> None:
    """Runs what Python under Wine asks of its compiler, with Windows paths turned into this machine's."""
    if not (request := folder / "request.json").exists():
        return
    _, *arguments = json.loads(request.read_text(encoding="utf-8"))
    request.unlink()
    drives = BUILD / "wine" / "dosdevices"
    arguments = [
        f"{drives}/{word[0].lower()}{word[1:]}".replace("\\", "/") if word[1:3] == ":\\" else word for word in arguments
    ]
    done = subprocess.run([MINGW, *arguments], input="", capture_output=True, text=True)
    (folder / "reply.tmp").write_text(json.dumps([done.returncode, done.stdout, done.stderr]), encoding="utf-8")
    (folder / "reply.tmp").replace(folder / "reply.json")


def largest_difference(found: Path, expected: Path) -> float:
    """Over the observables and their errors, each relative to the largest value of the observable."""
    differences = []
    with h5py.File(found) as these, h5py.File(expected) as those:
        for name in ("N_a", "V", "n"):
            scale = np.abs(those[name]).max()
            differences += [np.abs(these[key][()] - those[key][()]).max() / scale for key in (name, f"{name}_stderr")]
    return float(np.max(differences))


def main() -> None:
    runs = {"arm": run_on_arm, "windows": run_on_windows}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", choices=list(runs))
    only = parser.parse_args().only
    if (sys.platform, platform.machine()) != ("linux", "x86_64"):
        sys.exit("The other platforms are emulated on x86 Linux, with Debian's packages.")
    differences = {}
    with tempfile.TemporaryDirectory() as scratch:
        (reference := Path(scratch, "x86")).mkdir()
        small_run([sys.executable], reference, {})
        for name in [only] if only else runs:
            (folder := Path(scratch, name)).mkdir()
            runs[name](folder)
            for backend in ("cpu", "native"):
                differences[name, backend] = largest_difference(folder / f"{backend}.h5", reference / f"{backend}.h5")
    for (name, backend), difference in differences.items():
        print(f"{name}, {backend}: differs from x86 Linux by {difference:.1e}")
    if not all(difference < TOLERANCE for difference in differences.values()):
        sys.exit(f"That is more than {TOLERANCE:g}.")


if __name__ == "__main__":
    main()
