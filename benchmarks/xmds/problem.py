"""An experiment as XMDS2 needs it: its dimensions, its tables and its equations as C++ statements.

Only what the workloads use is covered: one mass and trap, constant terms, and pulses before one evolution. The
equations are written out here, not taken from wignerflow, so that comparing the answers tests both codes.
"""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.linalg import expm
from scipy.optimize import brentq
from wignerflow.specs.experiment import Evolve, Experiment, Pulse, System
from wignerflow.theory.basis.grids import Grid
from wignerflow.theory.basis.modes import Modes
from wignerflow.theory.basis.selection import select_modes
from wignerflow.theory.expressions import evaluate
from wignerflow.theory.ground_state.shapes import pair_strengths


def number(value: complex) -> str:
    if isinstance(value, complex):
        return f"complex({float(value.real)!r}, {float(value.imag)!r})"
    return f"real({float(value)!r})"


@dataclass(frozen=True, eq=False)
class Problem:
    experiment: Experiment
    ground_state: np.ndarray | None  # mode amplitudes; None when XMDS2 finds its own

    @cached_property
    def modes(self) -> Modes:
        return select_modes(self.experiment.basis)

    @cached_property
    def grid(self) -> Grid:
        return self.modes.quadrature([4])

    @property
    def evolve(self) -> Evolve:
        segment = self.experiment.sequence[-1]
        assert isinstance(segment, Evolve)
        return segment

    @cached_property
    def interactions(self) -> np.ndarray:
        return self._pair_strengths(self.evolve.system)

    @property
    def couplings(self) -> list[tuple[tuple[int, int], float, float]]:
        """The pair, the Rabi frequency and the phase of each."""
        return [
            (
                (term.operator.create.index(1), term.operator.annihilate.index(1)),
                float(evaluate(term.strength)),
                float(evaluate(term.phase)),
            )
            for term in self.evolve.system.terms
            if not term.operator.is_diagonal
        ]

    def _pair_strengths(self, system: System) -> np.ndarray:
        return pair_strengths(system, self.grid).reshape(self.modes.components, -1)

    @property
    def noisy(self) -> bool:
        return self.experiment.sampling.state != "mean_field"

    @property
    def harmonic(self) -> bool:
        return self.modes.kind == "harmonic"

    @property
    def axes(self) -> str:
        return "xyz"[: self.modes.dimensions]

    @property
    def fields(self) -> list[str]:
        return [f"psi{j}" for j in range(self.modes.components)]

    @property
    def position_basis(self) -> str:
        return " ".join(axis + "_4f" * self.harmonic for axis in self.axes) or "lane"

    @property
    def mode_basis(self) -> str:
        return " ".join(("n" if self.harmonic else "k") + axis for axis in self.axes) or "lane"

    @cached_property
    def initial_amplitudes(self) -> np.ndarray:
        """The ground state after the pulses. They leave the vacuum as it is, so its noise can be added later."""
        assert self.ground_state is not None
        amplitudes = self.ground_state.astype(complex)
        for pulse in self.experiment.sequence[:-1]:
            assert isinstance(pulse, Pulse)
            generator = self._pair_matrix(pulse.between, float(evaluate(pulse.angle)), float(evaluate(pulse.phase)))
            amplitudes = np.tensordot(expm(-1j * generator), amplitudes, 1)
        return amplitudes

    @cached_property
    def initial_fields(self) -> np.ndarray:
        fields = [self.grid.expand(amplitudes, j) for j, amplitudes in enumerate(self.initial_amplitudes)]
        return np.array(fields) / math.sqrt(self.grid.cell)

    @cached_property
    def potential(self) -> np.ndarray:
        """The part of the local energy that depends on position alone, on the grid."""
        system = self.evolve.system
        values = np.zeros(self.grid.shape)
        if self.harmonic:  # the trap is in the modes' energies, but the vacuum density varies
            assert self.modes.components == 1
            return values - self.interactions[0][0] * self.modes.vacuum_density(self.grid, 0)
        component = system.components[0]
        for axis, x in enumerate(self.grid.coordinates):
            values += component.mass * (component.trap.frequencies[axis] * x) ** 2 / 2 if component.trap else 0
        return values

    @property
    def has_potential(self) -> bool:
        return bool(self.potential.any())

    @cached_property
    def offsets(self) -> np.ndarray:
        """Each component's uniform ordering term."""
        interactions = np.array(self.interactions)
        if self.harmonic or not self.noisy:
            return np.zeros(len(interactions))
        vacuum = self.modes.counts / math.prod(self.modes.box)
        return -(interactions + np.diag(np.diag(interactions))) @ vacuum / 2

    @cached_property
    def mean_local_energy(self) -> float:
        """The frequency of the rotating frame in which Runge-Kutta steps can be longest."""
        densities = np.abs(self.initial_fields) ** 2
        nonlinear = np.tensordot(self.interactions, densities, 1)
        energies = [self.potential + term + offset for term, offset in zip(nonlinear, self.offsets, strict=True)]
        return float(np.average(energies, weights=densities * self.grid.volumes()))

    def thomas_fermi_potential(self) -> float:
        """The chemical potential of the guess from which imaginary time starts."""
        interaction, atoms = self.relaxation_terms()

        def excess(mu: float) -> float:
            return np.maximum(mu - self.potential, 0).sum() * self.grid.cell / interaction - atoms

        return brentq(excess, 0, self.potential.max())

    def relaxation_terms(self) -> tuple[float, float]:
        """The interaction and the atom number of a one-component ground state."""
        ground_state = self.experiment.ground_state
        return self._pair_strengths(ground_state.system)[0, 0], float(np.sum(ground_state.atoms))

    def coupling_propagator(self, time: float) -> np.ndarray:
        matrices = [self._pair_matrix(*coupling) for coupling in self.couplings]
        return expm(-1j * time * sum(matrices))

    def mode_energy(self) -> str:
        if self.harmonic:
            return " + ".join(
                f"{number(frequency)} * (n{axis} + 0.5)"
                for axis, frequency in zip(self.axes, self.modes.frequencies[0], strict=True)
            )
        return f"{number(0.5 / self.modes.masses[0])} * ({' + '.join(f'k{a} * k{a}' for a in self.axes)})"

    def local_energies(self, fields: list[str], shift: float = 0.0) -> list[str]:
        """Statements that define e0, e1, ...: the potential, interaction and ordering terms, less `shift`."""
        lines = [f"const real n{j} = mod2({field});" for j, field in enumerate(fields)]
        for j, row in enumerate(self.interactions):
            terms = ["V"] * self.has_potential + [f"{number(u)} * n{k}" for k, u in enumerate(row) if u]
            lines.append(f"const real e{j} = {' + '.join(terms)} + {number(self.offsets[j] - shift)};")
        return lines

    def loss_rates(self, fields: list[str], noise_scale: float = 1.0) -> list[str]:
        """The Stratonovich loss drift and noise of each of `fields`, with one noise eta0, eta1, ... a channel."""

        def product(powers: list[int]) -> str:
            return " * ".join(field for field, power in zip(fields, powers, strict=True) for _ in range(power))

        terms: list[list[str]] = [[] for _ in fields]
        for channel, loss in enumerate(self.evolve.system.jumps):
            kappa, powers = float(evaluate(loss.kappa)), loss.operator.annihilate
            noise = f"{number(math.sqrt(kappa) * noise_scale)} * eta{channel}"
            source = f"({noise} - {number(kappa)} * ({product(list(powers))}))"
            for j, power in enumerate(powers):
                if power:
                    rest = product([p - (k == j) for k, p in enumerate(powers)])
                    terms[j].append(f"{number(power)} * conj({rest}) * {source}" if rest else source)
        return [" + ".join(parts) or "real(0)" for parts in terms]

    def _pair_matrix(self, between: tuple[int, int], size: float, phase: float) -> np.ndarray:
        matrix = np.zeros((self.modes.components,) * 2, complex)
        matrix[between] = size / 2 * np.exp(-1j * phase)
        return matrix + matrix.conj().T
