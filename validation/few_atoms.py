"""Positive-P against QuTiP's master equation, with too few atoms for the Wigner method, and no allowance for that."""

import warnings
from collections.abc import Iterable, Iterator, Sequence
from functools import reduce
from itertools import product
from operator import add
from typing import Any

import numpy as np
from scipy.special import factorial
from xarray import Dataset

from .building import evolve, natural, of, pulse
from .checker import QUTIP, Known, Problem
from .master_equation import number_conserving_means, spin_operators

with warnings.catch_warnings(action="ignore"):  # about optional packages
    import qutip

DURATION, ATOMS, LEVELS = 0.7, 1.3, 10
KAPPA, LENGTH, TRAP = 0.11, 3.7, 1.3
POSITIVE_P = {"representation": "positive_p", "trajectories": 30000, "seed": 21}
STEP_ERROR = 1e-3  # the default tolerance


def _kernel(k: np.ndarray) -> np.ndarray:
    return 0.2 + 0.2 * k**2 / (1 + 0.1 * k**2)


def _three_modes(name: str, basis: dict[str, Any], long_range: bool = False) -> Problem:
    """One component in three plane waves or oscillator states, all of which start with some of its atoms."""
    if is_trapped := basis["kind"] == "harmonic":
        x, step = np.linspace(-5, 5, 41), 0.25
        shapes = np.stack([x**0, np.sqrt(2 * TRAP) * x, (2 * TRAP * x**2 - 1) / np.sqrt(2)], 1)
        functions, energies = (
            shapes * (TRAP / np.pi) ** 0.25 * np.exp(-TRAP * x**2 / 2)[:, None],
            TRAP * (np.arange(3) + 0.5),
        )
        profile, start = f"(1 + 0.6 * i * x) * exp(-{TRAP} * x^2 / 2)", np.array([1, 0.6j / np.sqrt(2 * TRAP), 0])
    else:
        points, k = 7 if "cutoff" in basis else 3, 2 * np.pi * np.arange(-1, 2) / LENGTH
        x, step = (np.arange(points) + 0.5 - points / 2) * LENGTH / points, LENGTH / points
        functions, energies = np.exp(1j * np.outer(x, k)) / np.sqrt(LENGTH), k**2 / 2
        profile, start = f"1 + 0.6 * i * exp(2 * pi * i * x / {LENGTH})", np.array([0, 1, 0.6j])
    strength = 0.1 if long_range else 0.9
    system = {"components": {"a": {}}, "interactions": {"a-a": strength}, "losses": {"a-a": {"kappa": KAPPA}}}
    system |= {"trap": {"frequencies": [TRAP]}} if is_trapped else {}
    system |= {"long_range": {"a-a": {"kernel": "0.2 + 0.2 * kx^2 / (1 + 0.1 * kx^2)"}}} if long_range else {}
    spec = natural(
        system=system,
        basis=basis,
        ground_state={"atoms": {"a": ATOMS}, "profile": profile},
        sampling=POSITIVE_P,
        sequence=[evolve(DURATION, 1)],
        observables={
            "modes": of("mode_population"),
            "variance": of("number_variance"),
            "energy": {"kind": "energy"},
            "fraction": of("condensate_fraction"),
        },
    )

    def known(data: Dataset) -> Iterator[Known]:
        modes = [qutip.Qobj(operator.data).to("csr") for operator in qutip.enr_destroy([LEVELS + 1] * 3, LEVELS)]
        numbers, pairs = [a.dag() * a for a in modes], [a * b for a, b in product(modes, repeat=2)]
        # The matrices between pairs of modes, of the contact terms and of the whole interaction.
        both = (functions[:, :, None] * functions[:, None, :]).reshape(len(x), -1)
        contact = step * both.conj().T @ both
        interaction = strength * contact
        if long_range:
            waves = 2 * np.pi * np.fft.fftfreq(len(x), step)
            kernel = np.cos(np.subtract.outer(x, x)[..., None] * waves) @ _kernel(waves) / LENGTH
            crossed = np.einsum("xm,yn,xy,xp,yq->mnpq", *[functions.conj()] * 2, kernel, functions, functions)
            interaction = interaction + step**2 * crossed.reshape(9, 9)
        hamiltonian = _sum(energies, numbers) + _sum(
            [0.5] * 9, [a.dag() * _sum(row, pairs) for a, row in zip(pairs, interaction, strict=True)]
        )
        rates, channels = np.linalg.eigh(contact)
        jumps = [
            np.sqrt(2 * KAPPA * rate) * _sum(channel.conj(), pairs)
            for rate, channel in zip(rates, channels.T, strict=True)
            if rate > 1e-9
        ]
        counts = np.rint([number.diag().real for number in numbers]).astype(int)
        amplitudes = np.sqrt(ATOMS) * start / np.linalg.norm(start)
        state = np.prod(amplitudes[:, None] ** counts / np.sqrt(factorial(counts)), axis=0) * np.exp(-ATOMS / 2)
        mean = number_conserving_means(hamiltonian, jumps, state, counts.sum(axis=0), [0, DURATION])
        total, first = _sum([1] * 3, numbers), (data["modes"].shape[1] - 3) // 2
        matrix = np.array([[mean(a.dag() * b)[1] for b in modes] for a in modes])
        exact = {
            "variance": (mean(total**2) - mean(total) ** 2)[1].real,
            "energy": mean(hamiltonian)[1].real,
            "fraction": np.linalg.eigvalsh(matrix)[-1] / matrix.trace().real,
        }
        yield Known("modes", matrix.diagonal().real, np.s_[1, first : first + 3], STEP_ERROR * ATOMS)
        yield from (Known(key, value, 1, STEP_ERROR * abs(value)) for key, value in exact.items())

    return Problem(f"positive-P, {name}", QUTIP, spec, known)


def _sum(weights: Iterable[complex], operators: Sequence[qutip.Qobj]) -> qutip.Qobj:
    return reduce(add, (weight * operator for weight, operator in zip(weights, operators, strict=True)))


def _reactions() -> Problem:
    """Every other kind of term, some of them changing in time, and one that changes its sign."""
    spec = natural(
        system={
            "components": {"a": {}, "b": {"energy": 0.4}},
            "interactions": {"a-a": "0.3 * cos(4 * t)", "a-b": 0.17},
            "conversions": {"a-a -> b": {"strength": 0.13, "phase": 0.7}, "-> a": 0.21, "-> a-b": "0.2 * t"},
            "couplings": {"a-b": {"rabi": 0.6, "phase": -0.4}},
            "losses": {"a-b": {"kappa": 0.04}},
            "jumps": {"-> b": {"kappa": 0.07}, "a -> a": {"kappa": 0.15}, "b -> a": {"kappa": "0.05 * (1 + t)"}},
        },
        basis={"kind": "single_mode"},
        ground_state={"atoms": {"a": 1.7}},
        sampling=POSITIVE_P,
        sequence=[pulse(1.1, phase=0.3), {"imprint": {"component": "b", "phase": 0.5}}, evolve(DURATION, 1)],
        observables={
            "N_b": of("population", "b"),
            "field": {"kind": "moment", "create": [], "annihilate": ["a"]},
            "spin": {"kind": "spin", "between": ["a", "b"]},
            "covariance": {"kind": "spin_covariance", "between": ["a", "b"]},
        },
    )

    def known(data: Dataset) -> Iterator[Known]:
        a, b = (qutip.expand_operator(qutip.destroy(13), [13, 13], j).to("csr") for j in (0, 1))
        moves = 0.13 * np.exp(-0.7j) * b.dag() * a**2 + 0.21 * a.dag() + 0.3 * np.exp(0.4j) * a.dag() * b
        hamiltonian = [
            0.4 * b.dag() * b + 0.17 * (a * b).dag() * a * b + moves + moves.dag(),
            [0.15 * a.dag() ** 2 * a**2, lambda t: np.cos(4 * t)],
            [0.2 * (a * b + (a * b).dag()), lambda t: t],
        ]
        jumps = [
            np.sqrt(2 * kappa) * operator for kappa, operator in ((0.04, a * b), (0.07, b.dag()), (0.15, a.dag() * a))
        ]
        jumps.append(qutip.QobjEvo([a.dag() * b, lambda t: np.sqrt(0.1 * (1 + t))]))
        amplitudes = np.sqrt(1.7) * np.array([np.cos(0.55), -1j * np.sin(0.55) * np.exp(0.8j)])
        with np.errstate(under="ignore"):
            start = qutip.tensor(*(qutip.coherent(13, amplitude) for amplitude in amplitudes))
            state = qutip.mesolve(hamiltonian, start, [0, DURATION], jumps).final_state
            spins = spin_operators(a, b)
            spin, field = np.real(qutip.expect(spins, state)), qutip.expect(a, state)
            second = np.real([[qutip.expect(x * y, state) for x in spins] for y in spins])
            exact = {"N_b": qutip.expect(b.dag() * b, state), "field": [field.real, field.imag], "spin": spin}
        exact["covariance"] = second - np.outer(spin, spin)
        yield from (Known(key, value, 1, STEP_ERROR) for key, value in exact.items())

    return Problem("positive-P, conversions and jumps", QUTIP, spec, known)


LATTICE = {"kind": "plane_wave", "points": [3], "box": [LENGTH]}
CUTOFF = {"kind": "plane_wave", "points": [7], "box": [LENGTH], "cutoff": 2}
PROBLEMS = [
    _three_modes("three sites", LATTICE),
    _three_modes("three plane waves", CUTOFF),
    _three_modes("three oscillator states", {"kind": "harmonic", "modes": [3]}),
    _three_modes("long-range force on three sites", LATTICE, long_range=True),
    _three_modes("long-range force with a cut-off", CUTOFF, long_range=True),
    _reactions(),
]
