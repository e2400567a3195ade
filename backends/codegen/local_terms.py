"""C for the terms of `Dynamics` that act point by point. The components of the point are psi0, psi1, ..."""

from collections.abc import Iterable

import numpy as np

from ...theory.basis.grids import along
from ...theory.equations.dynamics import Dynamics, coupling_matrix, coupling_rotation
from ...theory.random import Stream
from .routine import Routine
from .schedules import block, serial_loop
from .views import ALL, Array, Point, flat_index

INTERLEAVED = 4  # phases that are computed side by side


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
        lines = [f"cvec new{j} = scale(psi{j}, {self._energy(j, point, np.ones(1))});" for j in self._components]
        for number, coupling in enumerate(self._dynamics.couplings):
            j, k = coupling.between
            real, imaginary = (self._routine.formula(part, self._grid, point) for part in coupling_matrix(coupling))
            lines += [
                f"const cvec omega{number} = complex_of({real}, {imaginary});",
                f"new{j} = add(new{j}, multiply(omega{number}, psi{k}));",
                f"new{k} = add(new{k}, multiply(conjugate(omega{number}), psi{j}));",
            ]
        self._routine.code(*self._read(values), *self._densities("psi"), *lines, *self._write(values, "new{0}"))

    def turn_phase(self, values: Array, points: list[Point], duration: float, next_tile: int) -> None:
        """At several points of `values` at once. A row with loss calls this twice, and turns by half each time.

        This is all arithmetic, so meanwhile the cache fetches the tile that lies `next_tile` elements on.
        """
        factors = -duration / (2 * np.pi) * np.array([1, 0.5] if self._dynamics.decays else [1])
        targets = [values[(j, *point)] for point in points for j in self._components]
        lines = [f"vec turns[{len(targets)}];", f"cvec turned[{len(targets)}];", "const int halved = row.span > 0;"]
        lines += [f"FETCH({target}, {next_tile});" for target in targets if next_tile]
        for number, point in enumerate(points):
            turns = (
                f"turns[{number * len(self._components) + j}] = {self._energy(j, point, factors, turns=True)};"
                for j in self._components
            )
            lines += block("", [*self._read(values[(ALL, *point)]), *self._densities("psi"), *turns])
        for start in range(0, len(targets), INTERLEAVED):
            lines.append(f"phasors(turned + {start}, turns + {start}, {min(INTERLEAVED, len(targets) - start)});")
            lines += [
                f"{targets[n]} = multiply({targets[n]}, turned[{n}]);"
                for n in range(len(targets))[start : start + INTERLEAVED]
            ]
        self._routine.code(*lines)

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

    def loss_change(self, values: Array, point: Point, kept: Array, draw: bool) -> None:
        """Replaces the values by their first-order change over the row's loss step. `kept` holds its noise."""
        channels = range(len(self._dynamics.channels))
        if draw:
            noise = [*self._increments(point), *(f"{kept[n]} = noise{n};" for n in channels)]
        else:
            noise = [f"const cvec noise{n} = {kept[n]};" for n in channels]
        changes = self._changes("psi", "first", point)
        self._routine.code(*self._read(values), *noise, *changes, *self._write(values, "first{0}"))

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

    def _energy(self, j: int, point: Point, factors: np.ndarray, turns: bool = False) -> str:
        """factors[halved] x (V_j + sum_k U_jk n_k)."""
        routine, dynamics, which = self._routine, self._dynamics, "halved" if len(factors) > 1 else 0
        potential = dynamics.potentials[j] * along(factors, 0, 1 + len(point))
        if turns:  # whole ones change nothing, and a hard wall has more than single precision can count
            potential = potential - np.rint(potential)
        terms = [routine.on_grid(potential, self._grid, which, *point)]
        if (moving := dynamics.moving_potentials[j]) != 0:
            terms.append(f"{routine.number(factors, which)} * {routine.formula(moving, self._grid, point)}")
        for k in np.flatnonzero(dynamics.interactions[j]):
            terms.append(f"{routine.number(factors * dynamics.interactions[j, k], which)} * psi_density{k}")
        return " + ".join(terms)

    def _increments(self, point: Point) -> list[str]:
        """noise0, noise1, ... The second pass is the detail of a Brownian bridge, which only the step check has."""
        if not (count := len(self._dynamics.channels)):
            return []
        draws = [
            f"add_normals(normals + {first}, {min(2, count - first)}, weight, key, "
            f"{flat_index(point, self._grid.shape)}, row.event, {Stream.LOSS + first} + pass, trajectory);"
            for first in range(0, count, 2)
        ]
        weight = "const real weight = pass ? row.weights[1] : row.weights[0];"
        return [
            f"cvec normals[{count}];",
            *(f"normals[{channel}] = ZERO;" for channel in range(count)),
            *serial_loop("pass", "1 + (row.weights[1] != 0)", [weight, *draws]),
            *(f"const cvec phase{j} = phase_of(psi{j});" for j in self._components),
            *(
                f"const cvec noise{channel} = {product(_repeated('phase{}', powers), f'normals[{channel}]')};"
                for channel, powers in enumerate(self._dynamics.channels)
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
            noise = product(_repeated(f"conjugate({name}{{}})", kick.conjugates), f"noise{kick.channel}")
            amplitude = self._routine.on_grid(kick.amplitude, self._grid, *point)
            lines.append(f"{result}{kick.component} = add_scaled({result}{kick.component}, {noise}, {amplitude});")
        return lines
