"""Runs a small spec through the command line on `cpu` and `native`, in the Python of the platform under test."""

import json
import subprocess
import sys
import threading
import time
from pathlib import Path

from wignerflow.backends.native import compilers
from wignerflow.cli.status import execute

# Two axes, a moving potential, a pulse, and the noise of sampling and of losses.
SPEC = {
    "units": "natural",
    "system": {
        "components": {"a": {}, "b": {"mass": 1.3}},
        "trap": {"frequencies": [1.1, 1.4]},
        "potential": "0.2 * x * sin(3 * t)",
        "interactions": {"a-a": 0.011, "a-b": 0.007, "b-b": 0.009},
        "losses": {"a-b": {"rate": 0.0004}},
    },
    "basis": {"kind": "plane_wave", "points": [24, 20], "box": [11.7, 10.3]},
    "ground_state": {"atoms": {"a": 2000}},
    "sampling": {"trajectories": 8, "seed": 5},
    "sequence": [{"pulse": {"between": ["a", "b"], "angle": "90 deg"}}, {"evolve": {"duration": 0.2, "samples": 2}}],
    "numerics": {"step": 0.01, "tolerance": 0.05, "precision": "double"},
    "observables": {
        "N_a": {"kind": "population", "component": "a"},
        "V": {"kind": "visibility", "between": ["a", "b"]},
        "n": {"kind": "density", "component": "b"},
    },
}
ONE_REQUEST = threading.Lock()


def run_outside_wine(*command: str) -> subprocess.CompletedProcess[str]:
    """Wine cannot wait for a Linux program, so `compare.py` is asked to run the cross compiler."""
    with ONE_REQUEST:
        Path("request.tmp").write_text(json.dumps(command), encoding="utf-8")
        Path("request.tmp").replace("request.json")
        while not (reply := Path("reply.json")).exists():
            time.sleep(0.05)
        answer = json.loads(reply.read_text(encoding="utf-8"))
        reply.unlink()
    return subprocess.CompletedProcess(command, *answer)


if __name__ == "__main__":
    if sys.platform == "win32":
        compilers._run = run_outside_wine
    Path("spec.json").write_text(json.dumps(SPEC), encoding="utf-8")
    commands = [f"run spec.json --backend {name} --cache {name} -o {name}.h5" for name in ("cpu", "native")]
    sys.exit(any(execute(command.split()) for command in ["devices", *commands, "plot native.h5"]))
