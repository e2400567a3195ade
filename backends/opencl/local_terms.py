"""C for the terms of `Dynamics` that act point by point. The components of the point are psi0, psi1, ..."""

from collections.abc import Iterable

import numpy as np

from ...theory.dynamics import Dynamics, coupling_matrix, coupling_rotation
from ...theory.random import Stream
from .arrays import Array, Point, flat_index
from .routine import Routine
from .schedules import serial_loop


def product(factors: Iterable[str], start: str) -> str:
    """Of `cvec` factors."""
    for factor in factors:
        start = f"multiply({start}, {factor})"
    return start


def _repeated(template: str, powers: tuple[int, ...]) -> list[str]:
    return [template.format(k) for k, power in enumerate(powers) for _ in range(power)]


class LocalTerms:
    def __init__(self, routine: Routine, dynamics: Dynamics) -> None:
        self._routine, self._dynamics, self._grid = routine, dynamics, dynamics.grid
        self._components = range(dynamics.modes.components)

    def hamiltonian(self, values: Array, point: Point) -> None:
        """Replaces the values by the local part of H psi."""
        lines = [f"cvec new{j} = scale(psi{j}, {self._energy(j, point, 1.0)});" for j in self._components]
        for number, coupling in enumerate(self._dynamics.couplings):
            j, k = coupling.between
            real, imaginary = (self._routine.formula(part, self._grid, point) for part in coupling_matrix(coupling))
            lines += [
                f"const cvec omega{number} = complex_of({real}, {imaginary});",
                f"new{j} = add(new{j}, multiply(omega{number}, psi{k}));",
                f"new{k} = add(new{k}, multiply(conjugate(omega{number}), psi{j}));",
            ]
        self._routine.code(*self._read(values), *self._densities("psi"), *lines, *self._write(values, "new{0}"))

    def turn_phase(self, values: Array, point: Point, duration: float, halved_by_loss: bool) -> None:
        fraction = "(row.span > 0 ? REAL(0.5) : REAL(1.0)) * " * halved_by_loss
        turns = [
            f"const vec turns{j} = {fraction}({self._energy(j, point, -duration / (2 * np.pi))});"
            for j in self._components
        ]
        stores = self._write(values, "multiply(psi{0}, phasor(turns{0}))")
        self._routine.code(*self._read(values), *self._densities("psi"), *turns, *stores)

    def couple(self, values: Array, point: Point, duration: float, reverse: bool) -> None:
        lines = []
        for coupling in self._dynamics.couplings[:: -1 if reverse else 1]:
            c, real, imaginary = (
                "(vec)0" if part == 0 else self._routine.formula(part, self._grid, point)
                for part in coupling_rotation(coupling, duration)
            )
            lines.append(
                "rotate_pair(&psi{}, &psi{}, ".format(*coupling.between) + f"{c}, complex_of({real}, {imaginary}));"
            )
        self._routine.code(*self._read(values), *lines, *self._write(values, "psi{0}"))

    def loss_change(self, values: Array, point: Point) -> None:
        """Replaces the values by their change over the row's loss step, at first order."""
        lines = [*self._read(values), *self._increments(point), *self._changes("psi", "first", point)]
        self._routine.code(*lines, *self._write(values, "first{0}"))

    def loss_step(self, values: Array, point: Point) -> None:
        """Heun's method."""
        self._routine.code(
            *self._read(values),
            *self._increments(point),
            *self._changes("psi", "first", point),
            *(f"const cvec guess{j} = add(psi{j}, first{j});" for j in self._components),
            *self._changes("guess", "second", point),
            *self._write(values, "add_scaled(psi{0}, add(first{0}, second{0}), (vec)REAL(0.5))"),
        )

    def _read(self, values: Array) -> list[str]:
        return [f"cvec psi{j} = {values[j]};" for j in self._components]

    def _write(self, values: Array, template: str) -> list[str]:
        return [f"{values[j]} = {template.format(j)};" for j in self._components]

    def _densities(self, name: str) -> list[str]:
        return [f"const vec {name}_density{j} = inner({name}{j}, {name}{j});" for j in self._components]

    def _energy(self, j: int, point: Point, factor: float) -> str:
        """factor x (V_j + sum_k U_jk n_k)."""
        routine, dynamics = self._routine, self._dynamics
        terms = [routine.on_grid(factor * dynamics.potentials[j], self._grid, *point)]
        if dynamics.moving_potentials[j] != 0:
            terms.append(
                f"{routine.number(factor)} * {routine.formula(dynamics.moving_potentials[j], self._grid, point)}"
            )
        terms += [f"{routine.number(factor * u)} * psi_density{k}" for k, u in enumerate(dynamics.interactions[j]) if u]
        return " + ".join(terms)

    def _increments(self, point: Point) -> list[str]:
        """noise[channel]. The second pass is the detail of a Brownian bridge, which only the step check has."""
        if not (channels := self._dynamics.channels):
            return []
        draws = [
            f"add_normals(noise + {channel}, {min(2, channels - channel)}, weight, key, "
            f"{flat_index(point, self._grid.shape)}, row.event, {Stream.LOSS + channel} + pass, trajectory);"
            for channel in range(0, channels, 2)
        ]
        return [
            f"cvec noise[{channels}];",
            *(f"noise[{channel}] = ZERO;" for channel in range(channels)),
            *serial_loop(
                "pass",
                "1 + (row.weights[1] != 0)",
                ["const real weight = pass ? row.weights[1] : row.weights[0];", *draws],
            ),
        ]

    def _changes(self, name: str, result: str, point: Point) -> list[str]:
        """Stratonovich drift x span + noise x increments."""
        lines = self._densities(name)
        for j in self._components:
            rates = [
                " * ".join(
                    [
                        self._routine.on_grid(decay.rate, self._grid, *point),
                        *_repeated(name + "_density{}", decay.densities),
                    ]
                )
                for decay in self._dynamics.decays
                if decay.component == j
            ]
            lines.append(
                f"cvec {result}{j} = " + (f"scale({name}{j}, row.span * ({' + '.join(rates)}));" if rates else "ZERO;")
            )
        for kick in self._dynamics.kicks:
            noise = product(_repeated(f"conjugate({name}{{}})", kick.conjugates), f"noise[{kick.channel}]")
            amplitude = self._routine.on_grid(kick.amplitude, self._grid, *point)
            lines.append(f"{result}{kick.component} = add_scaled({result}{kick.component}, {noise}, {amplitude});")
        return lines
