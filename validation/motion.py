"""Clouds that expand, breathe and slosh in ways known in closed form."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from xarray import Dataset

from .building import MEAN_FIELD, closely, evolve, natural, of
from .checker import Known, Problem, Reference


def _release() -> Problem:
    masses, frequencies = {"a": 0.7, "b": 1.1}, {"x": 1.3, "y": 0.9, "z": 1.1}
    spec = natural(
        system={
            "components": {name: {"mass": mass} for name, mass in masses.items()},
            "trap": {"frequencies": list(frequencies.values())},
        },
        basis={"kind": "plane_wave", "points": [24, 20, 21], "box": [13.1, 13.3, 12.9]},
        ground_state={"atoms": {"a": 230, "b": 70}},
        sequence=[evolve(0.9, 2, trap={"frequencies": [0, 0, 0]})],
        observables={
            f"width_{name}_{axis}": of("width", name, axis=axis) for name, axis in zip("aab", "xyz", strict=True)
        },
        **MEAN_FIELD,
    )

    def known(data: Dataset) -> Iterator[Known]:
        for observable in spec["observables"]:
            mass, w = masses[observable[-3]], frequencies[observable[-1]]
            yield closely(observable, np.sqrt((1 + (w * data.time.values) ** 2) / (2 * mass * w)))

    return Problem("release of unequal masses in 3D", Reference("exact", "A spreading Gaussian"), spec, known)


def _breathing(name: str, basis: dict[str, Any]) -> Problem:
    before, after = 1.3, 1.7
    spec = natural(
        system={
            "components": {"a": {"mass": 0.7}},
            "trap": {"frequencies": [before, before]},
            "interactions": {"a-a": 0.037},
        },
        basis=basis,
        ground_state={"atoms": {"a": 230}},
        sequence=[evolve(1.1, 3, trap={"frequencies": [after, after]})],
        observables={"width": of("width", axis="y")},
        **MEAN_FIELD,
    )

    def known(data: Dataset) -> list[Known]:
        turn = after * data.time.values[1:]
        stretch = np.hypot(np.cos(turn), before / after * np.sin(turn))
        return [closely("width", data.width.values[0] * stretch, index=np.s_[1:])]

    return Problem(
        f"trap quench in 2D, {name}",
        Reference("own start", "Its width must follow the scaling law of a 2D gas"),
        spec,
        known,
    )


def _shaken_trap() -> Problem:
    w, shake, reach = 1.3, 2.1, 0.4
    spec = natural(
        parameters={"w": w, "shake": shake, "reach": reach},
        system={
            "components": {"a": {"mass": 0.7}},
            "potential": "0.7 * w^2 * (x - reach * sin(shake * t))^2 / 2",
            "interactions": {"a-a": 0.037},
        },
        basis={"kind": "plane_wave", "points": [48], "box": [15.1], "cutoff": 45.0},
        ground_state={"atoms": {"a": 230}},
        sequence=[evolve(0.8, 2), evolve(1.5, 2)],
        observables={"position": of("position", axis="x")},
        **MEAN_FIELD,
    )

    def known(data: Dataset) -> list[Known]:
        t = data.time.values
        return [closely("position", reach * w * (w * np.sin(shake * t) - shake * np.sin(w * t)) / (w**2 - shake**2))]

    return Problem("shaken trap, with a cut-off", Reference("exact", "Kohn's theorem"), spec, known)


def _kick() -> Problem:
    mass, w, center, kick = 0.7, 1.3, 0.3, 0.6
    spec = natural(
        system={
            "components": {"a": {"mass": mass}},
            "trap": {"frequencies": [w], "center": [center]},
            "interactions": {"a-a": 0.017},
        },
        basis={"kind": "harmonic", "modes": [27]},
        ground_state={"atoms": {"a": 230}},
        sequence=[{"imprint": {"component": "a", "phase": f"{kick} * x"}}, evolve(2.9, 3)],
        observables={"position": of("position", axis="x")},
        **MEAN_FIELD,
    )

    def known(data: Dataset) -> list[Known]:
        return [closely("position", center + kick / (mass * w) * np.sin(w * data.time.values))]

    return Problem("phase imprint in oscillator modes", Reference("exact", "Kohn's theorem"), spec, known)


PROBLEMS = [
    _release(),
    _breathing("plane waves", {"kind": "plane_wave", "points": [32, 30], "box": [11.3, 10.9]}),
    _breathing("oscillator", {"kind": "harmonic", "cutoff": 36.0}),
    _shaken_trap(),
    _kick(),
]
