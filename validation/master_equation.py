"""One and two modes against QuTiP's master equation, which truncates nothing.

The method drops terms of relative order 1 / N^2, and each allowance here is that fraction of the moment's size. So a
number variance, being a difference of moments of size N^2, has 1 for each mode, and a spin variance 1 / 4. The vacuum
corrections are of relative order 1 / N.
"""

import warnings
from collections.abc import Callable, Iterator
from functools import cache
from typing import Any

import numpy as np
from scipy.sparse.linalg import expm_multiply
from scipy.stats import poisson
from xarray import Dataset

from .building import evolve, natural, of, pulse
from .checker import QUTIP, Known, Problem

with warnings.catch_warnings(action="ignore"):  # about optional packages
    import qutip

ATOMS, STRENGTH, ENERGY, KAPPAS, DURATION, SAMPLES = 43.0, 0.061, 0.37, (0.11, 2.3e-3, 1.7e-5), 1.3, 2
TIMES = np.linspace(0, DURATION, SAMPLES + 1)


def number_conserving_means(
    hamiltonian: qutip.Qobj, jumps: list[qutip.Qobj], state: np.ndarray, totals: Any, times: Any
) -> Callable[[qutip.Qobj], np.ndarray]:
    """At even times. Elements between different total numbers never reach them, and are most of the matrix."""
    kept = np.flatnonzero(np.equal.outer(totals, totals))
    generator = qutip.liouvillian(hamiltonian, jumps).to("csr").data_as("csr_matrix")[kept][:, kept]
    with np.errstate(under="ignore"):
        states = expm_multiply(generator, np.outer(state, state.conj()).ravel("F")[kept], 0, times[-1], len(times))
    return lambda operator: states @ operator.full().ravel()[kept]


def spin_operators(a: qutip.Qobj, b: qutip.Qobj) -> list[qutip.Qobj]:
    raising = a.dag() * b
    return [(raising + raising.dag()) / 2, (raising - raising.dag()) / 2j, (a.dag() * a - b.dag() * b) / 2]


@cache
def _one_mode() -> dict[str, np.ndarray]:
    a = qutip.destroy(100)
    number, pairs = a.dag() * a, a.dag() ** 2 * a**2
    jumps = [np.sqrt(2 * kappa) * a**power for power, kappa in enumerate(KAPPAS, 1)]
    start = qutip.coherent(100, np.sqrt(ATOMS))
    with np.errstate(under="ignore"):
        solved = qutip.mesolve(ENERGY * number + STRENGTH / 2 * pairs, start, TIMES, jumps, e_ops=[number, pairs, a])
    n, n2, field = solved.expect
    return {"N": n, "variance": n2 + n - n**2, "g2": n2 / n**2, "field": np.stack([field.real, field.imag], -1)}


def _independent_cells(name: str, cells: int, volume: float, basis: dict[str, object], trajectories: int) -> Problem:
    """Atoms too heavy to move, so that each cell of the lattice is one mode."""
    spec = natural(
        system={
            "components": {"a": {"mass": 1e9, "energy": ENERGY}},
            "interactions": {"a-a": STRENGTH * volume},
            "losses": {"-".join("a" * (n + 1)): {"kappa": kappa * volume**n} for n, kappa in enumerate(KAPPAS)},
        },
        basis=basis,
        ground_state={"atoms": {"a": ATOMS * cells}},
        sampling={"trajectories": trajectories, "seed": 11},
        sequence=[evolve(DURATION, SAMPLES)],
        numerics={"step": 0.02},
        observables={
            "N": of("population"),
            "variance": of("number_variance"),
            "g2": {"kind": "correlation", "components": ["a", "a"]},
            "field": {"kind": "moment", "create": [], "annihilate": ["a"]},
        },
    )

    def known(data: Dataset) -> Iterator[Known]:
        exact = _one_mode()
        order = 1 / exact["N"][-1] ** 2
        yield Known("N", cells * exact["N"], allowance=order * cells * exact["N"])
        yield Known("variance", cells * exact["variance"], allowance=cells)
        yield Known("g2", exact["g2"], allowance=order)
        scale = cells * np.sqrt(volume)
        yield Known("field", scale * exact["field"], allowance=order * scale * np.sqrt(ATOMS))

    return Problem(name, QUTIP, spec, known)


PAIR_ATOMS, PAIR_LEVELS = 24.0, 54
PAIR_STRENGTHS = {"a-a": 0.047, "a-b": 0.019, "b-b": 0.036}
PAIR_KAPPAS = {"a": 0.03, "a-b": 6.1e-3, "b-b": 3.7e-3, "a-a-b": 1.3e-4}
RABI, RABI_PHASE, DETUNING, ANGLE, PHASE = 0.83, 0.6, 0.29, 1.4, -0.5


@cache
def _two_modes() -> dict[str, np.ndarray]:
    a, b = (qutip.Qobj(mode.data).to("csr") for mode in qutip.enr_destroy([PAIR_LEVELS + 1] * 2, PAIR_LEVELS))

    def product(name: str) -> qutip.Qobj:
        return a ** name.count("a") * b ** name.count("b")

    transfer = RABI / 2 * np.exp(-1j * RABI_PHASE) * a.dag() * b
    hamiltonian = DETUNING * b.dag() * b + transfer + transfer.dag()
    for name, strength in PAIR_STRENGTHS.items():
        hamiltonian += strength / (1 if name == "a-b" else 2) * product(name).dag() * product(name)
    jumps = [np.sqrt(2 * kappa) * product(name) for name, kappa in PAIR_KAPPAS.items()]

    counts = [np.rint((mode.dag() * mode).diag().real) for mode in (a, b)]
    shares = np.cos(ANGLE / 2), np.sin(ANGLE / 2)
    state = np.prod([np.sqrt(poisson.pmf(n, PAIR_ATOMS * s**2)) for n, s in zip(counts, shares, strict=True)], axis=0)
    state = state * np.exp(1j * (PHASE - np.pi / 2) * counts[1])
    means = number_conserving_means(hamiltonian, jumps, state, sum(counts), TIMES)

    def mean(operator: qutip.Qobj) -> np.ndarray:
        return means(operator).real

    spins = spin_operators(a, b)
    spin = np.stack([mean(each) for each in spins], -1)
    second = np.stack([np.stack([mean(x * y) for x in spins], -1) for y in spins], -1)
    covariance = second - spin[:, :, None] * spin[:, None, :]
    return {"N": mean(a.dag() * a + b.dag() * b), "spin": spin, "covariance": covariance}


def _coupled_pair() -> Problem:
    spec = natural(
        system={
            "components": {"a": {}, "b": {"energy": DETUNING}},
            "interactions": PAIR_STRENGTHS,
            "losses": {name: {"kappa": kappa} for name, kappa in PAIR_KAPPAS.items()},
            "couplings": {"a-b": {"rabi": RABI, "phase": RABI_PHASE}},
        },
        basis={"kind": "single_mode"},
        ground_state={"atoms": {"a": PAIR_ATOMS}},
        sampling={"trajectories": 20000, "seed": 12},
        sequence=[pulse(ANGLE, phase=PHASE), evolve(DURATION, SAMPLES)],
        numerics={"step": 0.02},
        observables={
            "N": {"kind": "population"},
            "spin": {"kind": "spin", "between": ["a", "b"]},
            "covariance": {"kind": "spin_covariance", "between": ["a", "b"]},
        },
    )

    def known(data: Dataset) -> Iterator[Known]:
        exact = _two_modes()
        atoms = exact["N"][-1]
        yield Known("N", exact["N"], allowance=1 / atoms)
        yield Known("spin", exact["spin"], allowance=1 / (2 * atoms))
        yield Known("covariance", exact["covariance"], allowance=1 / 4)

    return Problem("two modes: interaction, coupling and loss", QUTIP, spec, known)


ONE_MODE = _independent_cells("one mode: interaction and three losses", 1, 1.0, {"kind": "single_mode"}, 40000)
PROBLEMS = [
    ONE_MODE,
    _independent_cells(
        "the same in 3 x 2 lattice cells", 6, 2.3, {"kind": "plane_wave", "points": [3, 2], "box": [6.0, 2.3]}, 8000
    ),
    _coupled_pair(),
]
