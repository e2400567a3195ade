"""Condensates whose shape or energy is known, and the scaling of 3D parameters to fewer dimensions."""

from collections.abc import Iterator

import numpy as np
from scipy import constants
from scipy.optimize import minimize_scalar
from xarray import Dataset

from .building import MEAN_FIELD, closely, evolve, natural, of
from .checker import Known, Problem, Reference

_STRENGTHS = np.array([[0.023, 0.011], [0.011, 0.031]])
_INTERACTIONS = {"a-a": 0.023, "a-b": 0.011, "b-b": 0.031}
_MASSES = np.array([0.7, 1.9])
_DENSITIES = {"density_a": of("density"), "density_b": of("density", "b")}


def _sech_mixture() -> Problem:
    """Wells made so that each component's wave function is sech(x)."""
    peaks = np.array([115.0, 35.0])
    depths = 1 / _MASSES + _STRENGTHS @ peaks
    components = {
        name: {"mass": float(mass), "potential": f"-{depth} / cosh(x)^2"}
        for name, mass, depth in zip("ab", _MASSES, depths, strict=True)
    }
    spec = natural(
        system={"components": components, "interactions": _INTERACTIONS},
        basis={"kind": "plane_wave", "points": [105], "box": [21.1]},
        ground_state={"atoms": {"a": 230, "b": 70}},
        sampling={"state": "mean_field"},
        sequence=[evolve(0.3, 1)],
        numerics={"step": 0.002},  # a chosen step is steered by integrals, not by the density at each point
        observables=_DENSITIES,
    )

    def known(data: Dataset) -> Iterator[Known]:
        for observable, peak in zip(_DENSITIES, peaks, strict=True):
            yield closely(observable, peak / np.cosh(data.x.values) ** 2)

    return Problem("mixture in sech wells", Reference("exact", "Potentials made to have a known solution"), spec, known)


def _thomas_fermi() -> Problem:
    """Atom numbers for which both components end at the same radius."""
    w, radius = 1.3, 3.7
    curvatures = np.linalg.solve(_STRENGTHS, _MASSES * w**2 / 2)
    spec = natural(
        system={
            "components": {name: {"mass": float(mass)} for name, mass in zip("ab", _MASSES, strict=True)},
            "trap": {"frequencies": [w]},
            "interactions": _INTERACTIONS,
        },
        basis={"kind": "plane_wave", "points": [400], "box": [9.1]},
        ground_state={
            "atoms": {name: float(4 / 3 * c * radius**3) for name, c in zip("ab", curvatures, strict=True)},
            "method": "thomas_fermi",
        },
        sequence=[evolve(1e-4, 1)],
        observables=_DENSITIES,
        **MEAN_FIELD,
    )

    def known(data: Dataset) -> Iterator[Known]:
        for observable, curvature in zip(_DENSITIES, curvatures, strict=True):
            # The sum over the points misses the integral by about (spacing / radius)^2.
            parabola = curvature * np.maximum(radius**2 - data.x.values**2, 0)
            yield closely(observable, parabola, (9.1 / 400 / radius) ** 2, index=0)

    return Problem("Thomas-Fermi mixture", Reference("approximate", "Thomas-Fermi parabolas"), spec, known)


def _dressed() -> Problem:
    atoms, length, rabi, phase, splitting = 930.0, 5.3, 1.9, 0.7, 0.6
    spec = natural(
        system={
            "components": {"a": {"mass": 0.7}, "b": {"mass": 1.9, "energy": splitting}},
            "interactions": _INTERACTIONS,
            "couplings": {"a-b": {"rabi": rabi, "phase": phase}},
        },
        basis={"kind": "plane_wave", "points": [9], "box": [length]},
        ground_state={"atoms": atoms},
        sequence=[evolve(0.9, 2)],
        observables={"spin": {"kind": "spin", "between": ["a", "b"]}, "energy": {"kind": "energy"}},
        **MEAN_FIELD,
    )

    def energy(tilt: float) -> float:
        numbers = atoms * np.array([np.cos(tilt / 2), np.sin(tilt / 2)]) ** 2
        return splitting * numbers[1] - atoms * rabi / 2 * np.sin(tilt) + numbers @ _STRENGTHS @ numbers / (2 * length)

    def known(data: Dataset) -> Iterator[Known]:
        tilt = minimize_scalar(energy, bounds=(0, np.pi), options={"xatol": 1e-9}).x
        direction = [-np.sin(tilt) * np.cos(phase), -np.sin(tilt) * np.sin(phase), np.cos(tilt)]
        yield closely("spin", atoms / 2 * np.array(direction))
        yield closely("energy", energy(tilt))

    return Problem(
        "ground state with a coupling",
        Reference("exact", "The energy of a uniform gas, minimised over its spin"),
        spec,
        known,
    )


def _soliton() -> Problem:
    atoms, mass, strength = 230.0, 0.7, -0.013
    width = 2 / (mass * -strength * atoms)
    spec = natural(
        system={"components": {"a": {"mass": mass}}, "interactions": {"a-a": strength}},
        basis={"kind": "plane_wave", "points": [105], "box": [21.1]},
        ground_state={"atoms": {"a": atoms}, "profile": {"a": f"1 / cosh((x - 0.4) / {width})"}},
        sequence=[evolve(1.3, 2)],
        observables={"density": of("density")},
        **MEAN_FIELD,
    )

    def known(data: Dataset) -> list[Known]:
        return [closely("density", atoms / (2 * width) / np.cosh((data.x.values - 0.4) / width) ** 2)]

    return Problem("bright soliton from a formula", Reference("exact", "The sech soliton"), spec, known)


def _reduced(frozen: list[float], box: list[float]) -> Problem:
    """A uniform gas in SI units: a interacts and loses pairs, b loses triples. `frozen` is in Hz, `box` in metres."""
    atoms, mass, length, pair_rate, triple_rate = 2300.0, 1.44e-25, 5.3e-9, 8.1e-20, 5.4e-40
    spec = {
        "system": {
            "components": {name: {"mass": f"{mass} kg"} for name in "ab"},
            "transverse": [f"{frequency} Hz" for frequency in frozen],
            "interactions": {"a-a": f"{length} m"},
            "losses": {"a-a": {"rate": f"{pair_rate} m^3/s"}, "b-b-b": {"rate": f"{triple_rate} m^6/s"}},
        },
        "basis": {"kind": "plane_wave", "points": [3] * len(box), "box": [f"{side} m" for side in box]},
        "ground_state": {"atoms": {"a": atoms, "b": atoms}},
        "sequence": [evolve("70 ms", 2)],
        "observables": {"N_a": of("population"), "N_b": of("population", "b"), "energy": {"kind": "energy"}},
        **MEAN_FIELD,
    }

    def known(data: Dataset) -> Iterator[Known]:
        sizes = np.sqrt(constants.hbar / (mass * 2 * np.pi * np.array(frozen)))
        # The integrals of the square and the cube of one atom's 3D density.
        square = np.prod(1 / (np.sqrt(2 * np.pi) * sizes)) / np.prod(box)
        cube = np.prod(1 / (np.sqrt(3) * np.pi * sizes**2)) / np.prod(box) ** 2
        left = atoms / (1 + pair_rate * square * atoms * data.time.values)
        yield closely("N_a", left)
        yield closely("N_b", atoms / np.sqrt(1 + 2 * triple_rate * cube * atoms**2 * data.time.values))
        yield closely("energy", 2 * np.pi * constants.hbar**2 * length / mass * square * left**2)

    return Problem(
        f"{len(box)}D gas from 3D rates", Reference("exact", "Mean-field rate equations, in closed form"), spec, known
    )


PROBLEMS = [
    _sech_mixture(),
    _thomas_fermi(),
    _dressed(),
    _soliton(),
    _reduced([970.0, 1300.0], [23e-6]),
    _reduced([1300.0], [5.3e-6, 4.1e-6]),
]
