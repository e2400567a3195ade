"""Thermal and Bogoliubov states: their occupations, and that they hold still."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from xarray import Dataset

from .building import evolve, natural, of, steady
from .checker import Known, Problem, Reference


def _bose(energies: np.ndarray, temperature: float) -> np.ndarray:
    """With none at zero energy."""
    return 1 / np.expm1(np.where(energies > 0, energies, np.inf) / temperature)


def _thermal(name: str, basis: dict[str, Any]) -> Problem:
    atoms, mass, w, temperature = 23.0, 0.7, 1.3, 1.7
    spec = natural(
        system={"components": {"a": {"mass": mass}, "b": {"mass": mass}}, "trap": {"frequencies": [w]}},
        basis=basis,
        ground_state={"atoms": {"a": atoms}},
        sampling={"state": "thermal", "temperature": temperature, "trajectories": 4000, "seed": 41},
        sequence=[evolve(0.4, 1)],
        observables={"N": of("population"), "variance": of("number_variance"), "N_b": of("population", "b")},
    )

    def known(data: Dataset) -> Iterator[Known]:
        occupations = _bose(w * np.arange(40), temperature)
        yield Known("N", atoms + occupations.sum())
        yield Known("variance", atoms + np.sum(occupations * (occupations + 1)))
        yield Known("N_b", 0.0)

    return Problem(f"thermal gas in a trap, {name}", Reference("exact", "The Bose distribution"), spec, known)


def _uniform_thermal() -> Problem:
    atoms, mass, temperature = 230.0, 0.7, 2.9
    spec = natural(
        system={"components": {"a": {"mass": mass}}},
        basis={"kind": "plane_wave", "points": [6, 5], "box": [5.3, 4.1]},
        ground_state={"atoms": {"a": atoms}},
        sampling={"state": "thermal", "temperature": temperature, "trajectories": 4000, "seed": 42},
        sequence=[evolve(0.4, 1)],
        observables={"modes": of("mode_population")},
    )

    def known(data: Dataset) -> list[Known]:
        kinetic = np.add.outer(data.kx.values**2, data.ky.values**2) / (2 * mass)
        return [Known("modes", _bose(kinetic, temperature) + atoms * (kinetic == 0))]

    return Problem("uniform thermal gas", Reference("exact", "The Bose distribution"), spec, known)


def _uniform_mixture() -> Problem:
    """Two equal components at zero temperature, with one branch of density waves and one of spin waves."""
    atoms, mass, alike, mutual, box = 2.3e5, 0.7, 7.1e-4, 4.3e-4, [7.3, 5.1]
    spec = natural(
        system={
            "components": {"a": {"mass": mass}, "b": {"mass": mass}},
            "interactions": {"a-a": alike, "a-b": mutual, "b-b": alike},
        },
        basis={"kind": "plane_wave", "points": [4, 3], "box": box},
        ground_state={"atoms": {"a": atoms, "b": atoms}},
        sampling={"state": "bogoliubov", "trajectories": 3000, "seed": 43},
        sequence=[evolve(0.5, 2)],
        observables={"modes": of("mode_population", "b")},
    )

    def known(data: Dataset) -> list[Known]:
        kinetic = np.add.outer(data.kx.values**2, data.ky.values**2) / (2 * mass)
        moving = kinetic[kinetic > 0]
        branches = np.array([[alike + mutual], [alike - mutual]]) * atoms / np.prod(box)
        depletion = (moving + branches) / (2 * np.sqrt(moving * (moving + 2 * branches))) - 0.5
        return [Known("modes", depletion.mean(axis=0), np.s_[:, kinetic > 0])]

    return Problem(
        "quantum depletion of a mixture", Reference("approximate", "Bogoliubov theory, in closed form"), spec, known
    )


def _trapped() -> Problem:
    spec = natural(
        system={"components": {"a": {"mass": 0.7}}, "trap": {"frequencies": [1.3]}, "interactions": {"a-a": 1.7e-4}},
        basis={"kind": "harmonic", "modes": [17]},
        ground_state={"atoms": {"a": 1.1e5}},
        sampling={"state": "bogoliubov", "temperature": 2.9, "trajectories": 2000, "seed": 44},
        sequence=[evolve(1.2, 4)],
        observables={"modes": of("mode_population")},
    )

    def known(data: Dataset) -> list[Known]:
        # The condensate has no part in the odd modes, so its shot noise does not hide their few atoms.
        return [steady(data, "modes", np.s_[1::2]), steady(data, "modes", np.s_[::2])]

    return Problem(
        "trapped Bogoliubov state", Reference("own start", "Its mode populations must stay as they are"), spec, known
    )


TRAPPED = _trapped()
PROBLEMS = [
    _uniform_thermal(),
    _thermal("oscillator", {"kind": "harmonic", "modes": [15]}),
    _thermal("plane waves", {"kind": "plane_wave", "points": [22], "box": [12.3]}),
    _uniform_mixture(),
    TRAPPED,
]
