"""The split step of `cpu.nonlocal_split_step`. Each row does one of its factors, so that each is compiled once."""

from collections import defaultdict
from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

from ....theory.equations.dynamics import Dynamics
from ....theory.stepping.sweeps import kinetic_times, sweep_energies, sweep_lever
from ....theory.stepping.time_steps import Steps
from ..ir.routine import Routine
from ..ir.rows import RowTable
from ..ir.views import ALL, Array, Point, Symbol, affine
from ..transforms.butterflies import constant
from ..transforms.grid import GridTransform, fourier_line
from .growth import GROWTH_STAGES, write_growth
from .local_flow import write_local_flow
from .local_terms import LocalTerms
from .nonlocal_force import LongRangePotential, add_nonlocal_force, convolve_noise, rotation_rate, spectral_energy
from .step import Step


def _is_set(routine: Routine, flag: str) -> Symbol:
    return Symbol.of(f"({routine.flag(flag)} != 0)", -1)


def _turned(value: Array, turns: str) -> list[str]:
    return [
        f"const vec turns = {turns};",
        "cvec change;",
        "phase_changes(&change, &turns, 1);",
        f"{value} = changed({value}, change);",
    ]


def _both_lengths(energies: np.ndarray, step: Step, share: float = 1.0) -> np.ndarray:
    """The turns of a whole step and of a half, along a new first axis."""
    turns = np.multiply.outer(np.array([1, 0.5]) * (-share * step.size / (2 * np.pi)), energies)
    return turns - np.rint(turns)


class _Writer:
    def __init__(self, routine: Routine) -> None:
        self._routine, self._dynamics, self._local = routine, routine.subject.dynamics, LocalTerms(routine)
        modes = self._dynamics.modes
        self._shape, self._components = routine.layout.folded(modes.shape), range(modes.components)
        self._state, self._transform = (
            routine.state(modes.components, *self._shape),
            GridTransform(routine, self._dynamics.grid, modes.mask),
        )
        self._values = routine.temporary(*self._shape[::-1], modes.components).transposed(
            *range(modes.dimensions, -1, -1)
        )
        self._short = _is_set(routine, "SHORT")

    def to_grid(self) -> None:
        self._transform.visit(self._state, None, lambda own, at: self._copy(own, self._values[(ALL, *at)]))

    def to_modes(self) -> None:
        self._transform.visit(None, self._state, lambda own, at: self._copy(self._values[(ALL, *at)], own))

    def _copy(self, source: Array, target: Array) -> None:
        self._routine.code(*(f"{target[j]} = {source[j]};" for j in self._components))

    def _turns_per_energy(self) -> str:
        return self._routine.number(lambda step: np.array([1, 0.5]) * (-step.size / (2 * np.pi)), self._short)

    def kinetic(self) -> None:
        dynamics, routine = self._dynamics, self._routine
        if dynamics.nonlocal_force.rotation:
            for flag, axis, share in (("ALONG_X", 0, 0.5), ("ALONG_Y", 1, 1.0)):
                with routine.when(flag):
                    self._sweep(axis, share)
        with routine.when("KINETIC"):
            if dynamics.equation.axis_energies and not dynamics.nonlocal_force.spectral:
                for axis in range(2 * bool(dynamics.nonlocal_force.rotation), len(self._shape)):
                    self._convolve(axis)
                return
            self.to_modes()
            with routine.loop(*self._state.shape) as index:
                grid = dynamics.modes.mode_grid
                fixed = routine.on_grid(
                    lambda step: _both_lengths(step.dynamics.energies, step), grid, self._short, *index
                )
                moving = spectral_energy(routine, lambda lookup: routine.on_grid(lookup, grid, *index))
                routine.code(*_turned(self._state[index], f"{fixed} + ({moving}) * {self._turns_per_energy()}"))
            self.to_grid()

    @contextmanager
    def _lines(self, axis: int) -> Iterator[tuple[Array, Point]]:
        """Gives each line along the axis, and its place (component, *axes)."""
        extents = [1 if own == axis else length for own, length in enumerate(self._shape)]
        with self._routine.loop(*extents[::-1], len(self._components)) as backwards:
            place = backwards[::-1]
            yield self._values[(*place[: 1 + axis], ALL, *place[2 + axis :])], place

    def _convolve(self, axis: int) -> None:
        def factors(step: Step) -> np.ndarray:
            turns = _both_lengths(sweep_energies(step.dynamics, axis), step)
            return np.exp(2j * np.pi * turns).reshape(2 * len(self._components), -1)

        with self._lines(axis) as (line, (j, *_)):
            which = affine((self._short, len(self._components)), (j, 1))
            fourier_line(self._routine, self._dynamics.grid, axis).convolve(line, factors, which, "row.moment / 2")

    def _sweep(self, axis: int, share: float) -> None:
        routine, grid = self._routine, self._dynamics.modes.mixed_grid(axis)
        fourier = fourier_line(routine, self._dynamics.grid, axis)
        with self._lines(axis) as (line, place):
            spectrum = routine.temporary(*line.shape)
            fourier.project(line, spectrum, place[:1])
            with routine.loop(*line.shape) as (m,):
                j, point = place[0], (*place[1 : 1 + axis], m, *place[2 + axis :])
                fixed = routine.on_grid(
                    lambda step: _both_lengths(sweep_energies(step.dynamics, axis), step, share),
                    grid,
                    self._short,
                    j,
                    *point,
                )
                lever = routine.on_grid(share * sweep_lever(self._dynamics, axis), grid, *point)
                routine.code(
                    *_turned(spectrum[m], f"{fixed} - {lever} * {rotation_rate(routine)} * {self._turns_per_energy()}")
                )
            fourier.expand(spectrum, line, place[:1])

    def flows(self) -> None:
        routine, values = self._routine, self._values
        potential = LongRangePotential(routine) if self._dynamics.nonlocal_force.convolutions else None
        if potential:
            with routine.when("LONG_RANGE"):
                with routine.loop(*self._shape[::-1]) as backwards:
                    potential.set_source(values[(ALL, *backwards[::-1])], backwards[::-1])
                potential.convolve()
        convolve_noise(routine, self._local, "JUMP")
        with routine.when("LOCAL"), routine.loop(*self._shape[:0:-1]) as backwards:
            rest = backwards[::-1]
            for row, j in enumerate(potential.components) if potential else ():
                with routine.when("LONG_RANGE"), routine.loop(self._shape[0]) as (x,):
                    assert potential
                    value, point, turns = values[(j, x, *rest)], (x, *rest), self._turns_per_energy()
                    lines = _turned(value, f"({potential.at(row, point)}) * {turns}")
                    if self._dynamics.classical:
                        exponent = f"{potential.field[(row, *point)]}.im * {turns} * {constant(-2 * np.pi)}"
                        lines.append(f"{value} = scale({value}, small_exponential({exponent}));")
                    routine.code(*lines)
            for flag, fraction in (("WHOLE", 1.0), ("HALF", 0.5))[: 1 + self._dynamics.has_jumps]:
                with routine.when(flag):
                    write_local_flow(routine, self._local, values, (0, *rest), [0], fraction, jumps=False)
            if self._dynamics.has_local_jumps:
                with routine.when("JUMP"), routine.loop(self._shape[0]) as (x,):
                    self._local.jump_step(values[(ALL, x, *rest)], (x, *rest))

    def growth(self) -> None:
        routine, state = self._routine, self._state
        force, early = (routine.temporary(*state.shape) for _ in range(2))
        with routine.when(GROWTH_STAGES[0]):
            self.to_modes()
        with routine.when("GROWTH"):
            self._transform.visit(state, force, self._local.force)
            add_nonlocal_force(routine, state, force)
        write_growth(routine, state, force, early)
        with routine.when(GROWTH_STAGES[1]):
            self.to_grid()


def write(routine: Routine) -> None:
    writer = _Writer(routine)
    writer.to_grid()
    with routine.rows():
        writer.kinetic()
        writer.flows()
        if routine.subject.dynamics.reservoir:
            writer.growth()
    writer.to_modes()


def rows(dynamics: Dynamics, steps: Steps) -> RowTable:
    further, moves_atoms = dynamics.nonlocal_force, bool(dynamics.couplings or dynamics.mixing)
    kinetic = [("ALONG_X",), ("ALONG_Y",), ("ALONG_X", "KINETIC")] if further.rotation else [("KINETIC",)]
    closing = [("LOCAL", "LONG_RANGE", "SHORT")] * bool(further.convolutions)
    plain = [("LOCAL", "LONG_RANGE", "WHOLE", "SHORT"), *closing] if moves_atoms else [("LOCAL", "LONG_RANGE", "WHOLE")]
    growth = [("GROWTH", stage) for stage in GROWTH_STAGES if dynamics.reservoir]
    jumping = [("LOCAL", "LONG_RANGE", "SHORT", "HALF", "JUMP"), *growth, ("LOCAL", "HALF"), *closing]
    table: list[tuple[tuple[str, ...], int]] = []  # flags and moment: even for a kinetic step, odd for a step's middle
    for index in range(len(steps) + 1):
        table += [(own + ("SHORT",) * (index in (0, len(steps))), 2 * index) for own in kinetic]
        if index < len(steps):
            table += [(own, 2 * index + 1) for own in (jumping if steps.jump_spans[index] else plain)]
    flags: dict[str, np.ndarray] = defaultdict(lambda: np.zeros(len(table), bool))
    for row, (names, _) in enumerate(table):
        for name in names:
            flags[name][row] = True
    moments, times = np.array([moment for _, moment in table]), np.zeros(2 * len(steps) + 1)
    times[::2], times[1::2] = kinetic_times(steps), steps.times(0.5)
    step = np.minimum(moments // 2, len(steps) - 1)
    weights = np.stack([steps.main, steps.detail], 1)[step]
    return RowTable(flags, times, moments, steps.jump_spans[step], weights, steps.events[step])
