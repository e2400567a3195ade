"""Random linear problems with brief, sharp and sudden features, against dense matrix exponentials.

`python -m validation.random_linear FIRST COUNT` tries those seeds. The reference shares no code with wignerflow.
"""

import logging
import sys
import tempfile
from collections.abc import Callable
from dataclasses import dataclass, field
from itertools import pairwise
from typing import Any

import numpy as np
from scipy.special import eval_hermite, factorial
from wignerflow.pipeline import run

ATOMS, TOLERANCE = 730.0, 1e-3
BASES = ("single_mode", "lattice", "cutoff", "harmonic")
CAUSES = ("aliases", "more detail than the modes", "outermost modes", "No step met", "step error exceeds")
Function = Callable[[Any], Any]


@dataclass
class History:
    """A function of time, with the instants between which it is constant or slow."""

    formula: str
    value: Function
    knots: list[float]


def _history(rng: np.random.Generator, duration: float) -> History:
    """Of a size that turns the state by a radian or so."""
    width, area = duration * 10 ** rng.uniform(-6, -1), rng.uniform(0.5, 3)
    start, height = duration * rng.uniform(0.1, 0.8), area / width
    around = list(start + width * np.linspace(-16, 16, 321))
    throughout = list(np.linspace(0, duration, 601))
    kind = rng.integers(9)
    if kind == 0:
        formula = f"{height} * step(t - {start}) * step({start} + {width} - t)"
        return History(formula, lambda t: height * (start <= t < start + width), [start, start + width])
    if kind == 1:
        period = duration / rng.uniform(3, 12)
        length = min(width, period / 3)
        edges = [n * period + end for n in range(13) for end in (0, length)]
        formula = f"{area / 4 / length} * step({length} - (t - {period} * floor(t / {period})))"
        return History(formula, lambda t: area / 4 / length * (t % period < length), edges)
    if kind == 2:
        formula = f"{height / 2} * exp(-((t - {start}) / {width})^2)"
        return History(formula, lambda t: height / 2 * np.exp(-(((t - start) / width) ** 2)), around)
    if kind == 3:
        formula = f"{1 / duration} * t + {height / 3} * sech((t - {start}) / {width})"
        return History(
            formula,
            lambda t: t / duration + height / 3 / np.cosh(min(abs(t - start) / width, 700)),
            around + throughout,
        )
    if kind == 4:
        rate = rng.uniform(5, 40) / duration**2
        return History(f"{area} * sin({rate} * t^2)", lambda t: area * np.sin(rate * t**2), throughout)
    if kind == 5:
        return History(f"{area} * step(t - {start})", lambda t: area * (t >= start), [start])
    if kind == 6:
        formula = f"{area} * tanh((t - {start}) / {width})"
        return History(formula, lambda t: area * np.tanh((t - start) / width), around)
    if kind == 7:
        formula = f"{height} * max(0, 1 - abs(t - {start}) / {width})"
        return History(formula, lambda t: height * max(0, 1 - abs(t - start) / width), around)
    rate = rng.uniform(5, 40) / duration
    return History(
        f"{area} * sign(sin({rate} * t))",
        lambda t: area * np.sign(np.sin(rate * t)),
        list(np.arange(14) * np.pi / rate),
    )


def _shape(rng: np.random.Generator, box: float) -> tuple[str, Function]:
    centre, width, wave = (
        rng.uniform(-1, 1),
        10 ** rng.uniform(-1.7, 0.3),
        2 * np.pi / box * rng.choice([1, 1, 2, 3, 7]),
    )
    shapes: list[tuple[str, Function]] = [
        (f"cos({wave} * x + {centre})", lambda x: np.cos(wave * x + centre)),
        (f"cos({wave} * x + {centre})", lambda x: np.cos(wave * x + centre)),
        (f"exp(-((x - {centre}) / {width})^2)", lambda x: np.exp(-(((x - centre) / width) ** 2))),
        (f"0.3 * step(x - {centre})", lambda x: 0.3 * (x >= centre)),
    ]
    return shapes[rng.integers(len(shapes))]


@dataclass
class Problem:
    """Two components, a and b. H(t) = `static` + the sum of each history times its matrix, and the adjoint of that."""

    spec: dict[str, Any]
    static: np.ndarray
    state: np.ndarray
    position: np.ndarray | None = None
    drives: list[tuple[Function, np.ndarray]] = field(default_factory=list)
    knots: list[float] = field(default_factory=list)


def _modes(
    rng: np.random.Generator, kind: str, mass: float, trap: float
) -> tuple[dict[str, Any], np.ndarray, np.ndarray, np.ndarray, float]:
    """The basis, fine points, the mode functions on them times sqrt(their spacing), their H, and the box."""
    box = rng.uniform(9, 12) / np.sqrt(mass * trap) * (1.6 if kind == "harmonic" else 1)
    x = (np.arange(2**14) + 0.5) / 2**14 * box - box / 2
    if kind == "harmonic":
        n, scaled = np.arange(rng.integers(12, 22)), x[:, None] * np.sqrt(mass * trap)
        functions = eval_hermite(n, scaled) * np.exp(-(scaled**2) / 2) / np.sqrt(2.0**n * factorial(n))
        functions = functions * (mass * trap / np.pi) ** 0.25 * np.sqrt(box / len(x))
        return {"kind": kind, "modes": [len(n)]}, x, functions + 0j, np.diag(trap * (n + 0.5)), box / 1.6
    points = int(rng.integers(20, 30)) | (kind == "cutoff")
    k = 2 * np.pi / box * (np.arange(points) - points // 2)
    basis = {"kind": "plane_wave", "points": [points], "box": [box]}
    basis |= {"cutoff": 1.01 * k[-1] ** 2 / (2 * mass)} if kind == "cutoff" else {}
    # On a lattice, the trap is by definition its values at the points.
    at = x if kind == "cutoff" else (np.arange(points) + 0.5) / points * box - box / 2
    waves = np.exp(1j * np.outer(at, k)) / np.sqrt(len(at))
    energy = np.diag(k**2 / (2 * mass)) + waves.conj().T * (mass * trap**2 * at**2 / 2) @ waves
    return basis, x, np.exp(1j * np.outer(x, k)) / np.sqrt(len(x)), energy, box


def draw(seed: int) -> Problem:
    rng, kind = np.random.default_rng(seed), BASES[seed % len(BASES)]
    mass, trap, duration, detuning = (
        rng.uniform(0.6, 1.7),
        rng.uniform(0.7, 1.4),
        rng.uniform(0.7, 2.5),
        rng.uniform(-2, 2),
    )
    system: dict[str, Any] = {"components": {"a": {"mass": mass}, "b": {"mass": mass, "energy": detuning}}}
    observables: dict[str, Any] = {
        "N_b": {"kind": "population", "component": "b"},
        "S": {"kind": "spin", "between": ["a", "b"]},
    }
    basis: dict[str, Any] = {"kind": kind}
    x, functions, energy, box = np.zeros(1), np.ones((1, 1)), np.zeros((1, 1)), 1.0
    if kind != "single_mode":
        basis, x, functions, energy, box = _modes(rng, kind, mass, trap)
        system["trap"] = {"frequencies": [trap]}
        observables |= {"n": {"kind": "mode_population"}, "X": {"kind": "position"}}

    def matrix(values: Any) -> np.ndarray:
        return functions.conj().T * values @ functions

    sequence: list[dict[str, Any]] = [{"evolve": {"duration": duration, "samples": int(rng.choice([1, 1, 2, 5, 12]))}}]
    spec: dict[str, Any] = {
        "units": "natural",
        "system": system,
        "basis": basis,
        "sequence": sequence,
        "observables": observables,
    }
    spec |= {"ground_state": {"atoms": {"a": ATOMS}}, "sampling": {"state": "mean_field"}}
    spec["ground_state"]["system"] = {"potential": None, "components": {"b": {"energy": 0}}}
    state = np.kron([1, 0], np.sqrt(ATOMS) * np.linalg.eigh(energy)[1][:, 0]) + 0j
    static = np.kron(np.eye(2), energy) + np.kron(np.diag([0, detuning]), np.eye(len(energy)))
    position = matrix(x)
    if "box" in basis:
        # A ring has no position operator. The manual defines the mean from the density at the points.
        index = np.arange(len(energy))
        points = (index + 0.5) / len(index) - 0.5
        waves = np.exp(2j * np.pi * np.outer(points, index)) / np.sqrt(len(index))
        position = waves.conj().T * (box * points) @ waves
    problem = Problem(spec, static, state, None if kind == "single_mode" else np.kron(np.eye(2), position))

    def drive(history: History, block: Any, values: Any) -> None:
        problem.drives.append((history.value, np.kron(block, matrix(values))))
        problem.knots += history.knots

    history, choice, upper = (
        _history(rng, duration),
        rng.integers(3 if kind == "single_mode" else 6),
        [[0, 0.5], [0, 0]],
    )
    if choice == 0:
        recoil = 2 * np.pi / box * rng.choice([0, 1, 3, 9, 24]) * (kind != "single_mode")
        system["couplings"] = {"a-b": {"rabi": history.formula, "phase": f"{recoil} * x" if recoil else 0}}
        drive(history, upper, np.exp(-1j * recoil * x))
    elif choice == 1:
        start, jump = duration * rng.uniform(0.1, 0.9), rng.uniform(1, 5)
        system["couplings"] = {"a-b": {"rabi": history.formula, "phase": f"{jump} * step(t - {start})"}}
        drive(
            History("", lambda t: history.value(t) * np.exp(-1j * jump * (t >= start)), [*history.knots, start]),
            upper,
            1.0,
        )
    else:
        rabi = rng.uniform(0.5, 3)
        system["couplings"] = {"a-b": {"rabi": rabi}}
        drive(History("", lambda _: rabi, []), upper, 1.0)
        if choice == 2:
            system["components"]["b"]["energy"] = f"{detuning} + {history.formula}"
            drive(history, np.diag([0, 0.5]), 1.0)
        else:
            formula, shape = _shape(rng, box)
            system["potential"] = f"({history.formula}) * {formula}"
            drive(history, np.eye(2) / 2, shape(x))

    if kind != "single_mode" and (kick := rng.integers(6)) < 2:
        wave = rng.choice([0.6, 1.5, 3, 9]) * rng.uniform(0.8, 1.2)
        turn = matrix(np.exp(1j * wave * x))
        if kick:
            sequence.insert(0, {"imprint": {"component": "a", "phase": f"{wave} * x"}})
            problem.state = np.kron(np.diag([1, 0]), turn) @ state
        else:
            sequence.insert(0, {"pulse": {"between": ["a", "b"], "angle": 1.3, "phase": f"{wave} * x"}})
            generator = np.kron([[0, 0], [0.65, 0]], turn)
            problem.state = _propagator(generator + generator.conj().T) @ state
    return problem


def _propagator(hermitian: np.ndarray) -> np.ndarray:
    levels, vectors = np.linalg.eigh(hermitian)
    return vectors * np.exp(-1j * levels) @ vectors.conj().T


def exact(problem: Problem, times: np.ndarray) -> dict[str, np.ndarray]:
    """By the fourth-order Magnus method between the knots, which is exact where the Hamiltonian is constant."""

    def hamiltonian(time: float) -> np.ndarray:
        driven = np.sum([value(time) * matrix for value, matrix in problem.drives], axis=0)
        return problem.static + driven + driven.conj().T

    states, state = [problem.state], problem.state
    for start, stop in pairwise(np.unique(np.clip([*times, *problem.knots], 0, times[-1]))):
        first, second = (
            (stop - start) * hamiltonian(start + (stop - start) * (0.5 + side / 12**0.5)) for side in (-1, 1)
        )
        state = _propagator((first + second) / 2 - 1j * 3**0.5 / 12 * (second @ first - first @ second)) @ state
        states += [state] * int(stop in times)
    whole = np.array(states)
    a, b = np.split(whole, 2, axis=1)
    overlap, numbers = np.sum(a.conj() * b, axis=1), [np.sum(np.abs(amplitudes) ** 2, axis=1) for amplitudes in (a, b)]
    values = {"N_b": numbers[1], "S": np.stack([overlap.real, overlap.imag, (numbers[0] - numbers[1]) / 2], axis=1)}
    if problem.position is not None:
        values["n"] = np.abs(a) ** 2 + np.abs(b) ** 2
        values["X"] = np.einsum("ti,ij,tj->t", whole.conj(), problem.position, whole).real / sum(numbers)
        values["width"] = np.linalg.norm(whole @ problem.position.T, axis=1) / np.sqrt(sum(numbers))
    return values


def judge(seed: int, backend: str = "cpu", tolerance: float = TOLERANCE) -> tuple[float, list[str]]:
    """The worst error over the larger of the tolerance and three step errors; and the warnings that name a cause."""
    problem = draw(seed)
    with tempfile.TemporaryDirectory() as cache:
        result = run(problem.spec, backend=backend, cache=cache, overrides={"numerics.tolerance": tolerance})
    data = result.dataset
    with np.errstate(under="ignore"):
        known = exact(problem, data["time"].values)
    # What the manual says that the tolerance is relative to.
    scales = {"N_b": max(known["N_b"].max(), 0.02 * ATOMS), "S": ATOMS / 2}
    if problem.position is not None:
        scales |= {"n": known["n"].max(), "X": known["width"].max()}
    allowed = {
        name: np.maximum(TOLERANCE * scale, 3 * data[f"{name}_step_error"].values) for name, scale in scales.items()
    }
    worst = max(float(np.max(np.abs(data[name].values - known[name]) / bound)) for name, bound in allowed.items())
    return worst, [text for text in result.warnings if any(cause in text for cause in CAUSES)]


def main(first: int, count: int) -> int:
    outcomes = {"right": 0, "right, with a warning": 0, "wrong, with a warning": 0, "wrong in silence": 0}
    for seed in range(first, first + count):
        worst, warnings = judge(seed)
        outcome = ("right" if worst <= 1 else "wrong") + (
            ", with a warning" if warnings else " in silence" * (worst > 1)
        )
        outcomes[outcome] += 1
        if outcome == "wrong in silence":
            print(f"Seed {seed} errs by {worst:.3g} times its bound: {draw(seed).spec}", flush=True)
    print(outcomes)
    return int(outcomes["wrong in silence"] > 0)


if __name__ == "__main__":
    logging.getLogger("wignerflow").setLevel(logging.ERROR)
    sys.exit(main(*map(int, sys.argv[1:3])))
