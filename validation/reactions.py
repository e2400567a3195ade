"""Conversions, jumps and coefficients that vary, on grids."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy.integrate import solve_ivp
from scipy.special import erf
from xarray import Dataset

from .building import MEAN_FIELD, closely, conserved, evolve, natural, of
from .checker import Known, Problem, Reference

_RING = {"kind": "plane_wave", "points": [7], "box": [5.3]}
_BASES: dict[str, dict[str, Any]] = {
    "lattice": {"kind": "plane_wave", "points": [6, 5], "box": [5.3, 4.1]},
    "cut-off": {"kind": "plane_wave", "points": [14], "box": [7.3], "cutoff": 13.0},
    "oscillator": {"kind": "harmonic", "modes": [9]},
}
_SPINS: dict[str, Any] = {name: {"mass": 0.7} for name in "pzm"}


def _conservation(name: str) -> Problem:
    """Spin mixing, molecules and three-body collisions at once. Two combinations of the four numbers survive."""
    basis, dense = _BASES[name], 3 if name == "lattice" else 1
    spec = natural(
        system={
            "components": _SPINS | {"mol": {"mass": 1.4, "energy": 0.6}},
            "trap": {"frequencies": [1.3, 0.9][: len(basis.get("points", [1]))]},
            "interactions": {"z-z": "0.011 * (1 + cos(x) / 2)", "p-z-z": 3e-5, "z-z-z": 2e-5},
            "conversions": {
                "z-z -> p-m": {"strength": 0.007 * dense, "phase": 0.4},
                "z-z -> mol": f"{0.03 * dense**0.5} * exp(-x^2 / 9)",
            },
        },
        basis=basis,
        ground_state={"atoms": {"z": 230, "p": 60}},
        sampling={"trajectories": 8, "seed": 71},
        sequence=[evolve(0.8, 2)],
        numerics={"step": 0.004, "check_step": False},
        observables={f"N_{name}": of("population", name) for name in ("p", "z", "m", "mol")}
        | {"energy": {"kind": "energy"}},
    )

    def known(data: Dataset) -> Iterator[Known]:
        yield conserved(data, "energy", 1e-4)
        p, z, m, mol = (data[f"N_{name}"].values for name in ("p", "z", "m", "mol"))
        assert min(m[-1], mol[-1]) > 5, "too few atoms convert to show anything"
        yield Known("N_p", m + p[0] - m[0], allowance=1e-5 * z[0], sigmas=0)
        yield Known("N_z", (p + z + m + 2 * mol)[0] - p - m - 2 * mol, allowance=1e-5 * z[0], sigmas=0)

    return Problem(
        f"conversions without loss, {name}",
        Reference("own start", "Energy and two combinations of numbers must be conserved"),
        spec,
        known,
    )


def _polar(atoms: Any, name: str) -> Problem:
    """A density branch e (e + 2 c0 n) and two spin branches (e + q)(e + q + 2 c2 n) in the squared frequency."""
    total, c0, c2, shift, temperature = 2.3e5, 7.1e-5, 1.9e-5, 0.8, 1.1
    density = total / 5.3
    spec = natural(
        system={
            "components": _SPINS,
            "spin_1": {"components": list("pzm"), "c0": c0, "c2": c2, "quadratic_zeeman": shift},
        },
        basis=_RING,
        ground_state={"atoms": atoms, "hold": "conserved"} if isinstance(atoms, dict) else {"atoms": atoms},
        sampling={"state": "bogoliubov", "temperature": temperature, "trajectories": 4000, "seed": 72},
        sequence=[evolve(0.9, 1)],
        observables={f"n_{name}": of("mode_population", name) for name in "pzm"} | {"N_z": of("population", "z")},
    )

    def known(data: Dataset) -> Iterator[Known]:
        def atoms_in(energy: np.ndarray, strength: float) -> np.ndarray:
            frequency = np.sqrt(energy * (energy + 2 * strength * density))
            return (energy + strength * density) / (2 * frequency * np.tanh(frequency / (2 * temperature))) - 0.5

        kinetic = data.kx.values**2 / (2 * 0.7)
        yield Known("n_z", atoms_in(kinetic[kinetic > 0], c0), np.s_[:, kinetic > 0])
        yield from (Known(f"n_{name}", atoms_in(kinetic + shift, c2)) for name in "pm")
        yield Known("N_z", total + atoms_in(kinetic[kinetic > 0], c0).sum())

    return Problem(
        f"warm polar spin-1 gas, {name}", Reference("approximate", "Bogoliubov theory, in closed form"), spec, known
    )


def _ferromagnet() -> Problem:
    """Below q = 2 abs(c2) n the spin tilts, and m = 0 keeps the share (1 + q / (2 abs(c2) n)) / 2."""
    atoms, c2, shift = 730.0, -0.004, 0.43
    spec = natural(
        system={
            "components": _SPINS,
            "spin_1": {"components": list("pzm"), "c0": 0.03, "c2": c2, "quadratic_zeeman": shift},
        },
        basis=_RING,
        ground_state={"atoms": {"z": atoms}, "hold": "conserved"},
        sequence=[evolve(0.9, 1)],
        observables={f"N_{name}": of("population", name) for name in "pzm"},
        **MEAN_FIELD,
    )
    share = (1 + shift / (2 * -c2 * atoms / 5.3)) / 2
    values = {"z": share, "p": (1 - share) / 2, "m": (1 - share) / 2}
    return Problem(
        "ferromagnetic spin-1 ground state",
        Reference("exact", "The mean-field minimum, in closed form"),
        spec,
        lambda _: [closely(f"N_{name}", atoms * value) for name, value in values.items()],
    )


def _molecules() -> Problem:
    atoms, strength = 730.0, 0.037
    spec = natural(
        system={"components": {"a": {}, "mol": {"mass": 2}}, "conversions": {"a-a -> mol": strength}},
        basis=_RING,
        ground_state={"atoms": {"a": atoms}},
        sequence=[evolve(2.1, 3)],
        observables={"N": of("population")},
        **MEAN_FIELD,
    )
    rate = strength * np.sqrt(2 * atoms / 5.3)
    return Problem(
        "atoms to molecules",
        Reference("exact", "The mean-field solution, as for a second harmonic"),
        spec,
        lambda data: [closely("N", atoms / np.cosh(rate * data.time.values) ** 2)],
    )


def _gain(name: str) -> Problem:
    """Each mode is a linear amplifier, which adds as many atoms as if it started with one more."""
    basis, kappa = _BASES[name], 0.31
    spec = natural(
        system={
            "components": {"a": {"mass": 0.7}},
            "trap": {"frequencies": [1.3]},
            "jumps": {"-> a": {"kappa": f"{kappa} * t"}},
        },
        basis=basis,
        ground_state={"atoms": {"a": 23}},
        sampling={"trajectories": 3000, "seed": 73},
        sequence=[evolve(1.7, 2)],
        observables={"N": of("population")},
    )

    def known(data: Dataset) -> list[Known]:
        modes = 9  # in either basis
        return [Known("N", (23 + modes) * np.exp(kappa * data.time.values**2) - modes)]

    return Problem(f"rising gain, {name}", Reference("exact", "The linear amplifier"), spec, known)


def _local_loss() -> Problem:
    """Atoms too heavy to move. A coherent state stays coherent, so the variance follows the mean."""
    spec = natural(
        system={"components": {"a": {"mass": 1e9}}, "losses": {"a": {"rate": "3 * exp(-x^2) * exp(-t^2)"}}},
        basis=_RING | {"points": [21]},
        ground_state={"atoms": {"a": 23}, "profile": "1"},
        sampling={"trajectories": 6000, "seed": 74},
        sequence=[evolve(1.7, 2)],
        observables={"n": of("density"), "variance": of("number_variance")},
    )

    def known(data: Dataset) -> list[Known]:
        dose = np.outer(erf(data.time.values), np.exp(-(data.x.values**2))) * 3 * np.sqrt(np.pi) / 2
        return [Known("n", 23 / 5.3 * np.exp(-dose)), Known("variance", 23 * np.exp(-dose).mean(axis=1))]

    return Problem("local loss", Reference("exact", "Exponential decay at each point"), spec, known)


def _ramp(name: str, basis: dict[str, Any]) -> Problem:
    """A trap that stiffens and moves, around a cloud that starts with a momentum from its complex profile."""
    mass, momentum = 0.7, 0.6
    spec = natural(
        system={"components": {"a": {"mass": mass}}, "trap": {"frequencies": ["1.3 + 0.4 * t"], "center": ["t / 5"]}},
        basis=basis,
        ground_state={"atoms": {"a": 230}, "profile": f"exp(-{mass} * 1.3 * x^2 / 2 + i * {momentum} * x)"},
        sequence=[evolve(1.9, 3)],
        observables={"centre": {"kind": "position"}, "width": {"kind": "width"}},
        **MEAN_FIELD,
    )

    def motion(t: float, state: np.ndarray) -> list[float]:
        (x, v, scale, rate), square = state, (1.3 + 0.4 * t) ** 2
        return [v, -square * (x - t / 5), rate, 1.3**2 / scale**3 - square * scale]

    def known(data: Dataset) -> list[Known]:
        start = [0, momentum / mass, 1, 0]
        x, _, scale, _ = solve_ivp(motion, (0, 1.9), start, t_eval=data.time.values, rtol=1e-10, atol=1e-12).y
        return [closely("centre", x), closely("width", scale / np.sqrt(2 * mass * 1.3))]

    return Problem(f"trap ramp, {name}", Reference("exact", "The Ermakov equation, integrated by SciPy"), spec, known)


def _bragg(name: str, cutoff: dict[str, float]) -> Problem:
    """Two pulses that carry momentum make an interferometer, whose phase is the recoil energy times the wait."""
    wave, wait = 2 * 2 * np.pi / 5.3, 0.37
    kick = {"pulse": {"between": ["a", "b"], "angle": "90 deg", "phase": f"{wave} * x"}}
    spec = natural(
        system={"components": {"a": {"mass": 0.7}, "b": {"mass": 0.7}}},
        basis=_RING | cutoff,
        ground_state={"atoms": {"a": 230}},
        sampling={"trajectories": 3000, "seed": 75},
        sequence=[kick, evolve(wait, 1), kick],
        observables={"modes": of("mode_population", "b"), "variance": of("number_variance", "b")},
    )

    def known(data: Dataset) -> list[Known]:
        atoms = 230 * np.array([0.5, np.cos(wave**2 / (2 * 0.7) * wait / 2) ** 2])
        return [Known("modes", np.outer(atoms, np.isclose(data.kx.values, wave))), Known("variance", atoms)]

    return Problem(f"pulses with recoil, {name}", Reference("exact", "The two-level formula with recoil"), spec, known)


PROBLEMS = [
    *map(_conservation, _BASES),
    _polar(2.3e5, "from a total"),
    _polar({"p": 1e5, "z": 3e4, "m": 1e5}, "at zero magnetisation"),
    _ferromagnet(),
    _molecules(),
    _gain("cut-off"),
    _gain("oscillator"),
    _local_loss(),
    _ramp("lattice", {"kind": "plane_wave", "points": [40], "box": [13.1]}),
    _ramp("oscillator", {"kind": "harmonic", "modes": [24]}),
    _bragg("lattice", {}),
    _bragg("cut-off", {"cutoff": 9.5}),
]
