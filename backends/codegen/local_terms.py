"""C for the terms of `Dynamics` that act point by point. The components of the point are psi0, psi1, ..."""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from ...theory.basis.grids import along
from ...theory.equations.dynamics import DensityPolynomial, Dynamics, Product
from ...theory.random import Stream
from ...theory.stepping.steppers import CLASSICAL_RK4, Tableau, jump_method
from .butterflies import constant
from .routine import Routine
from .schedules import block, serial_loop
from .views import ALL, Array, Point, Symbol, flat_index

INTERLEAVED = 4  # phases that are computed side by side
HALVED = Symbol.of("halved", -1)  # whether the row has a jump step, which cuts the flows around it in two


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

    def force(self, values: Array, point: Point) -> None:
        """Replaces the values by F."""
        dynamics = self._dynamics
        energies = (self._polynomial(energy, "psi", point) for energy in dynamics.local_energies)
        lines = [f"cvec new{j} = scale(psi{j}, {energy});" for j, energy in enumerate(energies)]
        lines += [self._accumulated("new", own, "psi", point) for own in dynamics.couplings + dynamics.mixing]
        self._routine.code(*self._read(values), *self._densities("psi"), *lines, *self._write(values, "new{0}"))

    def turn_phase(self, values: Array, points: list[Point], durations: list[float], next_tile: int) -> None:
        """At several points of `values` at once. Of two `durations`, a row with a jump step takes the second.

        This is all arithmetic, so meanwhile the cache fetches the tile that lies `next_tile` elements on.
        """
        targets = [values[(j, *point)] for point in points for j in self._components]
        lines = [f"vec turns[{len(targets)}];", f"cvec turned[{len(targets)}];", "const int halved = row.span > 0;"]
        lines += [f"FETCH({target}, {next_tile});" for target in targets if next_tile]
        factors = along(-np.array(durations) / (2 * np.pi), 0, 1 + len(points[0]))
        turns = [{p: own.scaled(factors) for p, own in energy.items()} for energy in self._dynamics.local_energies]
        for polynomial in turns:
            # Whole turns change nothing, and a hard wall has more than single precision can count.
            if potential := polynomial.get(plain := (0,) * len(turns)):
                polynomial[plain] = replace(potential, static=potential.static - np.rint(potential.static))
        for number, point in enumerate(points):
            angles = (
                f"turns[{number * len(turns) + j}] = {self._polynomial(own, 'psi', (HALVED, *point))};"
                for j, own in enumerate(turns)
            )
            lines += block("", [*self._read(values[(ALL, *point)]), *self._densities("psi"), *angles])
        for start in range(0, len(targets), INTERLEAVED):
            lines.append(f"phasors(turned + {start}, turns + {start}, {min(INTERLEAVED, len(targets) - start)});")
            lines += [
                f"{targets[n]} = multiply({targets[n]}, turned[{n}]);"
                for n in range(len(targets))[start : start + INTERLEAVED]
            ]
        self._routine.code(*lines)

    def couple(self, values: Array, point: Point, duration: float, reverse: bool) -> None:
        lines = []
        for rotation in self._dynamics.rotations[:: -1 if reverse else 1]:
            c, real, imaginary = (
                "(vec)0" if part == 0 else self._routine.formula(part, self._grid, point)
                for part in rotation.over(duration)
            )
            lines.append(
                "rotate_pair(&psi{}, &psi{}, ".format(*rotation.between) + f"{c}, complex_of({real}, {imaginary}));"
            )
        self._routine.code(*self._read(values), *lines, *self._write(values, "psi{0}"))

    def mix(self, values: Array, point: Point, durations: list[float]) -> None:
        """The flow of the force that is neither a phase nor a rotation. `durations` are as for `turn_phase`."""
        factors, mixing = along(np.array(durations), 0, 1 + len(point)), self._dynamics.mixing
        strengths = [
            self._routine.coefficient(own.coefficient.scaled(factors), self._grid, HALVED, *point) for own in mixing
        ]
        types = ["cvec" if own.coefficient.is_complex else "vec" for own in mixing]
        lines = [
            f"const {kind} strength{n} = {own};" for n, (kind, own) in enumerate(zip(types, strengths, strict=True))
        ]
        changes = [f"cvec change{j} = ZERO;" for j in self._components]
        changes += [
            self._accumulated("change", own, "guess", point, strength=f"strength{n}") for n, own in enumerate(mixing)
        ]
        changes += [f"change{j} = times_minus_i(change{j});" for j in self._components]
        self._runge_kutta(CLASSICAL_RK4, values, ["const int halved = row.span > 0;", *lines], changes)

    def jump_change(self, values: Array, point: Point, kept: Array, draw: bool) -> None:
        """Replaces the values by their first-order change over the row's jump step. `kept` holds its noise."""
        channels = range(len(self._dynamics.channels))
        if draw:
            noise = [*self._increments(point), *(f"{kept[n]} = noise{n};" for n in channels)]
        else:
            noise = [f"const cvec noise{n} = {kept[n]};" for n in channels]
        self._routine.code(
            *self._read(values), *noise, *self._jump_changes("psi", point), *self._write(values, "change{0}")
        )

    def jump_step(self, values: Array, point: Point) -> None:
        self._runge_kutta(
            jump_method(self._dynamics), values, self._increments(point), self._jump_changes("guess", point)
        )

    def _runge_kutta(self, method: Tableau, values: Array, preparation: list[str], changes: list[str]) -> None:
        """`changes` defines change0, change1, ... from guess0, guess1, ..."""
        lines = [
            *self._read(values),
            *preparation,
            *(f"cvec guess{j} = psi{j}, sum{j} = psi{j};" for j in self._components),
        ]
        for weight, advance in zip(method.weights, method.advances, strict=True):
            updates = [f"sum{j} = add_scaled(sum{j}, change{j}, {constant(weight)});" for j in self._components]
            updates += [
                f"guess{j} = add_scaled(psi{j}, change{j}, {constant(advance)});" for j in self._components if advance
            ]
            lines += block("", changes + updates)
        self._routine.code(*lines, *self._write(values, "sum{0}"))

    def _read(self, values: Array) -> list[str]:
        return [f"cvec psi{j} = {values[j]};" for j in self._components]

    def _write(self, values: Array, template: str) -> list[str]:
        return [f"{values[j]} = {template.format(j)};" for j in self._components]

    def _densities(self, name: str) -> list[str]:
        return [f"const vec {name}_density{j} = inner({name}{j}, {name}{j});" for j in self._components]

    def _polynomial(self, polynomial: DensityPolynomial, name: str, index: Point) -> str:
        """Lowest powers first, so that each further term is one multiply-add."""
        terms = (
            [self._routine.coefficient(polynomial[powers], self._grid, *index), *_repeated(name + "_density{}", powers)]
            for powers in sorted(polynomial, key=sum)
        )
        return " + ".join(map(" * ".join, terms)) or "(vec)0"

    def _accumulated(
        self, result: str, own: Product, name: str, point: Point, *drivers: str, strength: str = ""
    ) -> str:
        """A statement that adds a product of the fields `name` and any `drivers` to its component of `result`."""
        strength = strength or self._routine.coefficient(own.coefficient, self._grid, *point)
        factors = [*drivers, *_repeated(name + "{}", own.fields), *_repeated(f"conjugate({name}{{}})", own.conjugates)]
        value = product(factors[1:], factors[0]) if factors else "complex_of((vec)1, (vec)0)"
        target, function = f"{result}{own.component}", "add_product" if own.coefficient.is_complex else "add_scaled"
        return f"{target} = {function}({target}, {value}, {strength});"

    def _increments(self, point: Point) -> list[str]:
        """noise0, noise1, ... The second pass is the detail of a Brownian bridge, which only the step check has."""
        if not (count := len(self._dynamics.channels)):
            return []
        draws = [
            f"add_normals(normals + {first}, {min(2, count - first)}, weight, key, "
            f"{flat_index(point, self._grid.shape)}, row.event, {Stream.JUMP + first} + pass, trajectory);"
            for first in range(0, count, 2)
        ]
        weight = "const real weight = pass ? row.weights[1] : row.weights[0];"
        turns = [
            _repeated("phase{}", own.annihilate) + _repeated("conjugate(phase{})", own.create)
            for own in self._dynamics.channels
        ]
        return [
            f"cvec normals[{count}];",
            *(f"normals[{channel}] = ZERO;" for channel in range(count)),
            *serial_loop("pass", "1 + (row.weights[1] != 0)", [weight, *draws]),
            *(f"const cvec phase{j} = phase_of(psi{j});" for j in self._components),
            *(f"const cvec noise{n} = {product(phases, f'normals[{n}]')};" for n, phases in enumerate(turns)),
        ]

    def _jump_changes(self, name: str, point: Point) -> list[str]:
        """Stratonovich drift x span + noise x increments."""
        lines = self._densities(name)
        for j, rate in enumerate(self._dynamics.rates):
            drift = f"scale({name}{j}, row.span * ({self._polynomial(rate, name, point)}))" if rate else "ZERO"
            lines.append(f"cvec change{j} = {drift};")
        for noise in self._dynamics.noises:
            driver = f"conjugate(noise{noise.channel})" if noise.conjugate else f"noise{noise.channel}"
            lines.append(self._accumulated("change", noise.product, name, point, driver))
        return lines
