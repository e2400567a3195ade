"""Couplings and pulses without interactions, where the method is exact."""

from collections.abc import Iterator

import numpy as np
from scipy.linalg import expm
from xarray import Dataset

from .building import MEAN_FIELD, closely, evolve, natural, of, pulse
from .checker import Known, Problem, Reference

_SPIN = {"kind": "spin", "between": ["a", "b"]}


def _turn(rabi: float, phase: float, detuning: float, time: float) -> np.ndarray:
    coupling = rabi / 2 * np.exp(-1j * phase)
    return expm(-1j * time * np.array([[0, coupling], [coupling.conjugate(), detuning]]))


def _rabi() -> Problem:
    """A drive whose phase advances, which is a constant one in the frame that turns with it."""
    atoms, rabi, phase, splitting, drive = 230.0, 1.9, 0.7, 3.1, 2.3
    spec = natural(
        system={
            "components": {"a": {}, "b": {"energy": splitting}},
            "couplings": {"a-b": {"rabi": rabi, "phase": f"{phase} - {drive} * t"}},
        },
        basis={"kind": "single_mode"},
        ground_state={"atoms": {"a": atoms}},
        sequence=[pulse(0.8, phase=-0.4), evolve(2.3, 4)],
        observables={"spin": _SPIN},
        **MEAN_FIELD,
    )

    def known(data: Dataset) -> list[Known]:
        times, start = data.time.values, _turn(0.8, -0.4, 0, 1)[:, 0]
        a, b = np.array([_turn(rabi, phase, splitting - drive, time) @ start for time in times]).T
        overlap = a.conj() * b * np.exp(-1j * drive * times)
        return [closely("spin", atoms * np.stack([overlap.real, overlap.imag, np.abs(a) ** 2 - 0.5], -1))]

    return Problem("detuned drive after a pulse", Reference("exact", "Rabi's solution"), spec, known)


def _raman() -> Problem:
    atoms, rabi, mass, length, splitting = 230.0, 1.9, 1.7, 5.3, -0.6
    spec = natural(
        system={
            "components": {"a": {"mass": 0.7}, "b": {"mass": mass, "energy": splitting}},
            "couplings": {"a-b": {"rabi": rabi, "phase": f"4 * pi * x / {length}"}},
        },
        basis={"kind": "plane_wave", "points": [9], "box": [length]},
        ground_state={"atoms": {"a": atoms}},
        sequence=[evolve(2.3, 3)],
        observables={"modes": of("mode_population", "b")},
        **MEAN_FIELD,
    )

    def known(data: Dataset) -> list[Known]:
        detuning = splitting + (4 * np.pi / length) ** 2 / (2 * mass)
        moved = [atoms * abs(_turn(rabi, 0, detuning, time)[1, 0]) ** 2 for time in data.time.values]
        return [closely("modes", np.outer(moved, np.arange(-4, 5) == 2))]

    return Problem("Raman coupling with recoil", Reference("exact", "Rabi's solution"), spec, known)


def _noisy_pulse() -> Problem:
    atoms, angle, phase, angle_noise, phase_noise = 230.0, 1.2, 0.5, 0.17, 0.41
    spec = natural(
        system={"components": {"a": {}, "b": {}}},
        basis={"kind": "single_mode"},
        ground_state={"atoms": {"a": atoms}},
        sampling={"trajectories": 20000, "seed": 31},
        sequence=[pulse(angle, phase=phase, angle_noise=angle_noise, phase_noise=phase_noise), evolve(0.3, 1)],
        observables={"spin": _SPIN, "difference": {"kind": "number_variance", "weights": {"a": 1, "b": -1}}},
    )

    def known(data: Dataset) -> Iterator[Known]:
        across = np.sin(angle) * np.exp(-(angle_noise**2 + phase_noise**2) / 2)
        along = np.cos(angle) * np.exp(-(angle_noise**2) / 2)
        yield Known("spin", atoms / 2 * np.array([across * np.sin(phase), -across * np.cos(phase), along]))
        square = (1 + np.cos(2 * angle) * np.exp(-2 * angle_noise**2)) / 2
        yield Known("difference", atoms + atoms**2 * (square - along**2))

    return Problem("pulse with noise", Reference("exact", "Gaussian averages, in closed form"), spec, known)


PROBLEMS = [_rabi(), _raman(), _noisy_pulse()]
