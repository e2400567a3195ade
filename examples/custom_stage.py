"""A stage of your own, cached like the others: the breathing frequency of a 1D condensate."""

from typing import Any

import numpy as np
from scipy.optimize import curve_fit
from wignerflow.pipeline import run

SPEC = {
    "units": "natural",
    "system": {"components": {"a": {}}, "trap": {"frequencies": [1]}, "interactions": {"a-a": 0.022}},
    "basis": {"kind": "plane_wave", "points": [96], "box": [22]},
    "ground_state": {"atoms": {"a": 5000}, "system": {"interactions": {"a-a": 0.02}}},
    "sampling": {"trajectories": 32, "seed": 1},
    "sequence": [{"evolve": {"duration": 8, "samples": 40}}],
    "observables": {"width": {"kind": "width"}},
}


def breathing(moments: dict[str, Any]) -> dict[str, float]:
    """A parameter's name says which stage it reads. Edit this function, and only this stage runs again."""
    time, width = moments["time"], moments["observables"][0]["value"]

    def model(time: np.ndarray, mean: float, amplitude: float, frequency: float) -> np.ndarray:
        return mean - amplitude * np.cos(frequency * time)

    fit, _ = curve_fit(model, time, width, [width.mean(), np.ptp(width) / 2, 1.8])
    return {"frequency": float(fit[2])}


if __name__ == "__main__":
    result = run(SPEC, stages=[breathing])
    frequency = result.artifact("breathing")["frequency"]
    print(f"Breathing at {frequency:.3f} trap frequencies; the Thomas-Fermi limit is sqrt(3) = {3**0.5:.3f}.")
