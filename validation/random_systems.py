"""Random systems of one and two modes, with every kind of term, against QuTiP's master equation.

The allowances are those of `master_equation`. QuTiP works in number states displaced to the initial amplitudes.
"""

import warnings
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cache, reduce
from typing import Any

import numpy as np
from xarray import Dataset

from .building import evolve, natural, of
from .checker import QUTIP, Known, Problem

with warnings.catch_warnings(action="ignore"):  # about optional packages
    import qutip

DURATION = 1.3
REACTIONS = {
    "interactions": ["a-a", "a-a-a", "a-b", "a-a-b"],
    "conversions": ["-> a", "-> a-a", "a-a -> b", "a-a -> b-b", "a-b -> b-b", "-> a-b"],
    "losses": ["a", "a-a", "a-a-a", "a-b", "a-b-b"],
    "jumps": ["-> a", "a -> a", "a-a -> a", "a -> b", "b-b -> a", "-> a-b"],
    "couplings": ["a-b"],
}


@dataclass(frozen=True)
class Term:
    section: str
    key: str
    size: float
    phase: float
    modulation: float  # the angular frequency of the factor 1 + sin / 2

    @property
    def sides(self) -> tuple[list[str], list[str]]:
        """What it annihilates, and what it creates."""
        sides = [[name for name in side if name.isalpha()] for side in self.key.split("->")]
        if self.section == "couplings":
            return sides[0][1:], sides[0][:1]
        return sides[0], [] if self.section == "losses" else sides[-1]

    def written(self) -> Any:
        value = f"{self.size} * (1 + sin({self.modulation} * t) / 2)" if self.modulation else self.size
        if self.section in ("losses", "jumps"):
            return {"kappa": value}
        if self.section == "interactions":
            return value
        return {"rabi" if self.section == "couplings" else "strength": value, "phase": self.phase}

    def factor(self, power: float) -> Callable[[float], float]:
        return lambda t: (self.size * (1 + np.sin(self.modulation * t) / 2)) ** power


def draw(seed: int) -> tuple[dict[str, float], list[Term]]:
    """The atoms, and one term of each kind. Each moves an amplitude by about the size of its noise."""
    rng = np.random.default_rng(seed)
    atoms = {name: rng.uniform(13, 19) for name in "ab"[: 1 + bool(seed % 3)]}
    terms = []
    for section, keys in REACTIONS.items():
        # Successive seeds take turns, so that a few of them cover every reaction.
        chosen = [key for key in keys if ("b" in key) == ("b" in atoms)]
        if chosen:
            key = chosen[(seed - seed // 3 if "b" in atoms else seed // 3) % len(chosen)]
            fields = sum(map(len, Term(section, key, 0, 0, 0).sides)) * (1 + (section in ("losses", "jumps")))
            size = rng.uniform(0.4, 0.7) / DURATION / fields / 4.0 ** (fields - 1)
            size *= {"interactions": 3 if "b" in atoms else 10, "couplings": 2, "losses": 2}.get(section, 1)
            terms.append(Term(section, key, size, rng.uniform(-3, 3), rng.choice([0, rng.uniform(1, 4)])))
    return atoms, terms


@cache
def _exact(seed: int) -> dict[str, np.ndarray]:
    atoms, terms = draw(seed)
    levels = [30] if len(atoms) == 1 else [14, 14]
    small = [qutip.expand_operator(qutip.destroy(count), levels, j).to("csr") for j, count in enumerate(levels)]
    modes = {name: offset + np.sqrt(number) for (name, number), offset in zip(atoms.items(), small, strict=True)}

    def product(names: list[str]) -> qutip.Qobj:
        return reduce(lambda left, name: left * modes[name], names, qutip.qeye(levels, dtype="csr"))

    hamiltonian, jumps = [], []
    for term in terms:
        annihilate, create = term.sides
        operator = product(create).dag() * product(annihilate)
        if term.section in ("losses", "jumps"):
            jumps.append(qutip.QobjEvo([np.sqrt(2) * operator, term.factor(0.5)]))
        elif term.section == "interactions":
            orderings = np.prod([np.prod(range(1, create.count(name) + 1)) for name in atoms])
            hamiltonian.append([operator / orderings, term.factor(1)])
        else:
            half = np.exp(-1j * term.phase) * operator / (2 if term.section == "couplings" else 1)
            hamiltonian.append([half + half.dag(), term.factor(1)])
    start, options = qutip.basis(levels, [0] * len(levels)), {"atol": 1e-8, "rtol": 1e-6}
    with np.errstate(under="ignore"):
        state = qutip.mesolve(hamiltonian, start, [0, DURATION], jumps, options=options).final_state
        assert max(state.ptrace(j).diag()[-1].real for j in range(len(levels))) < 2e-4, "too few number states"
        values = {}
        for name, mode in modes.items():
            field, number, pairs = qutip.expect([mode, mode.dag() * mode, mode.dag() ** 2 * mode**2], state)
            values[f"field_{name}"], values[f"N_{name}"] = np.array([field.real, field.imag]), number.real
            values[f"variance_{name}"] = (pairs + number - number**2).real
    return values


def problem(seed: int) -> Problem:
    atoms, terms = draw(seed)
    observables = {}
    for name in atoms:
        observables[f"N_{name}"], observables[f"variance_{name}"] = of("population", name), of("number_variance", name)
        observables[f"field_{name}"] = {"kind": "moment", "create": [], "annihilate": [name]}
    spec = natural(
        system={"components": {name: {} for name in atoms}} | {t.section: {t.key: t.written()} for t in terms},
        basis={"kind": "single_mode"},
        ground_state={"atoms": atoms},
        sampling={"trajectories": 30000, "seed": seed},
        sequence=[evolve(DURATION, 1)],
        numerics={"step": DURATION / 24},
        observables=observables,
    )

    def known(data: Dataset) -> Iterator[Known]:
        exact = _exact(seed)
        for name in atoms:
            number = exact[f"N_{name}"]
            for kind, allowance in {"N": 1 / number, "variance": 1.0, "field": number**-1.5}.items():
                yield Known(f"{kind}_{name}", exact[f"{kind}_{name}"], 1, allowance)

    return Problem(f"random system {seed}", QUTIP, spec, known)
