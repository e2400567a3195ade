"""What must not change in any basis: the vacuum under loss and pulses, and number and energy without loss."""

from collections.abc import Iterator
from typing import Any

from xarray import Dataset

from .building import conserved, evolve, natural, of, pulse
from .checker import Known, Problem, Reference

_WAVES = {"kind": "plane_wave", "points": [6, 5], "box": [5.3, 4.1]}
_ALIKE = {"components": {"a": {"mass": 0.7}, "b": {"mass": 0.7}}}
_UNLIKE = {
    "components": {
        "a": {"mass": 0.7, "trap": {"frequencies": [1.3]}},
        "b": {"mass": 1.9, "trap": {"frequencies": [0.9], "center": [0.4]}},
    }
}
# The part of the system that shapes the basis, and the basis.
BASES: dict[str, tuple[dict[str, Any], dict[str, Any]]] = {
    "single mode": (_ALIKE, {"kind": "single_mode"}),
    "plane waves": (_ALIKE, _WAVES),
    "cut-off": (_ALIKE, _WAVES | {"cutoff": 5.0}),
    "unequal cut-offs": (_ALIKE, _WAVES | {"cutoff": {"a": 7.0, "b": 3.0}}),
    "oscillator": (_ALIKE | {"trap": {"frequencies": [1.3, 2.1]}}, {"kind": "harmonic", "cutoff": 7.7}),
    "unequal oscillators": (_UNLIKE, {"kind": "harmonic", "cutoff": {"a": 9.0, "b": 4.5}}),
}


def _vacuum(name: str) -> Problem:
    system, basis = BASES[name]
    spec = natural(
        system=system | {"losses": {"a": {"kappa": 0.47}, "b": {"kappa": 0.19}}},
        basis=basis,
        ground_state={"atoms": {"a": 0}},
        sampling={"trajectories": 2000, "seed": 21},
        sequence=[pulse(1.9, phase=0.3), evolve(0.7, 2), pulse(2.6, angle_noise=0.2, phase_noise=0.5)],
        numerics={"step": 0.05},
        observables={"N_a": of("population"), "N_b": of("population", "b"), "variance": of("number_variance")}
        | ({} if name == "single mode" else {"modes": of("mode_population", "b")}),
    )

    def known(data: Dataset) -> Iterator[Known]:
        return (Known(observable, 0.0) for observable in spec["observables"])

    return Problem(f"vacuum, {name}", Reference("exact", "The vacuum must stay empty"), spec, known)


def _conservation(name: str) -> Problem:
    system, basis = BASES[name]
    spec = natural(
        system=system
        | {
            "interactions": {"a-a": 0.023, "a-b": 0.011, "b-b": 0.031},
            "couplings": {"a-b": {"rabi": 0.9, "phase": 0.4}},
        }
        | ({} if name == "single mode" else {"potential": "0.8 * cos(2 * pi * x / 5.3)"}),
        basis=basis,
        ground_state={"atoms": {"a": 230}},
        sampling={"trajectories": 16, "seed": 22},
        sequence=[pulse(1.3), evolve(1.7, 3)],
        numerics={"tolerance": 1e-5},
        observables={"N": {"kind": "population"}, "energy": {"kind": "energy"}},
    )

    def known(data: Dataset) -> list[Known]:
        return [conserved(data, "N", 1e-5), conserved(data, "energy", 1e-4)]

    return Problem(f"no loss, {name}", Reference("own start", "Number and energy must be conserved"), spec, known)


PROBLEMS = [build(name) for build in (_vacuum, _conservation) for name in BASES]
