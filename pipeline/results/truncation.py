"""The truncation error of each observable: its Wigner value less its positive-P one."""

import numpy as np

from ...stages import Artifact


def with_truncation_errors(wigner: Artifact, exact: Artifact) -> Artifact:
    """Both are artifacts of the moments stage. Each entry that they share gains those of `CHECK_SUFFIXES`."""
    others = {entry["name"]: entry for entry in exact["observables"]}
    entries = [
        entry | _compared(entry, others[entry["name"]]) if entry["name"] in others else entry
        for entry in wigner["observables"]
    ]
    return wigner | {"observables": entries}


def _compared(wigner: Artifact, exact: Artifact) -> Artifact:
    """The two runs share at most their initial samples, which can only make this sampling error too large."""
    with np.errstate(all="ignore"):
        difference = wigner["value"] - exact["value"]
        error = {
            "value": np.angle(np.exp(1j * difference)) if wigner["kind"] == "phase" else difference,
            "stderr": np.hypot(wigner["stderr"], exact["stderr"]),
            "step_error": wigner["step_error"] + exact["step_error"],
        }
    return {"truncation_error": error, "positive_p": exact}
