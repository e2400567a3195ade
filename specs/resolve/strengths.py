"""Interaction strengths and loss coefficients in the dimensions of the basis.

Along a frozen axis, component j is in the ground state of the transverse trap: its density is
sqrt(alpha_j / pi) exp(-alpha_j x^2), with alpha_j = m_j omega / hbar. A 3D coefficient of a product of densities is
multiplied by the integral of that product over the frozen axes.
"""

import math
from dataclasses import dataclass
from typing import Any

from .. import models
from ..errors import Fault, InputError, KeyPath, at, quoted
from ..formula.algebra import rounded
from ..formula.units import LENGTH, RATE
from .reader import Reader, angular_frequency, wrong_dimension


def transverse(raws: list[Any], path: KeyPath, reader: Reader) -> tuple[float, ...]:
    frozen = 3 - reader.dimensions
    if reader.natural:
        raise Fault(path, "with `units: natural`, strengths and rates are taken as they are. Remove `transverse`.")
    if len(raws) != frozen:
        mend = f"Give {frozen}, one for each frozen axis." if frozen else "Remove `transverse`."
        raise Fault(path, f"{len(raws)} value(s) given, but the basis has {reader.axes_text()}. {mend}")
    return tuple(reader.constant(raw, (*path, str(i)), "frequency", "positive") for i, raw in enumerate(raws))


def _volume(power: int, unit: str) -> str:
    return "" if power == 0 else unit if power == 1 else f"{unit}^{power}"


@dataclass(frozen=True)
class Geometry:
    reader: Reader
    masses: tuple[float, ...]  # over hbar
    transverse: tuple[float, ...]

    def _overlap(self, atoms: list[int], raw: Any, alternative: str) -> float:
        if self.reader.dimensions < 3 and not self.transverse:
            raise InputError(
                f"{quoted(raw)} is a 3D value, but the basis has {self.reader.axes_text()}. Give `system.transverse`, "
                f"the trap frequencies of the {3 - self.reader.dimensions} frozen axes, or give {alternative}."
            )
        overlap = 1.0
        for frequency in self.transverse:
            alphas = [self.masses[atom] * frequency / math.pi for atom in atoms]
            overlap *= math.sqrt(math.prod(alphas) / sum(alphas)) if all(alphas) else math.nan
        return overlap

    def interaction(self, raw: Any, path: KeyPath, pair: tuple[int, int]) -> tuple[float, float]:
        """U / hbar, and the scattering length if a 3D value was given. U = 2 pi hbar^2 a / (reduced mass)."""
        reader = self.reader
        with at(path):
            quantity = reader.scope.evaluate(raw)
            value = reader.checked(raw, quantity.value)
            if reader.natural or quantity.is_bare_zero:
                return rounded(value), 0.0
            per_length = 2 * math.pi * sum(1 / self.masses[atom] for atom in pair)
            itself = f"U itself in a unit such as {('Hz ' + _volume(reader.dimensions, 'um')).strip()}"
            if quantity.dimension.proper == LENGTH:
                strength = per_length * value
            elif (in_3d := angular_frequency(raw, quantity, LENGTH**3)) is not None:
                strength = in_3d.constant
            elif (reduced := angular_frequency(raw, quantity, LENGTH**reader.dimensions)) is not None:
                return rounded(reduced.constant), 0.0
            else:
                raise wrong_dimension(raw, quantity, f"a scattering length, such as 100.4 a0, or {itself}")
            if not strength:
                return 0.0, 0.0
            return rounded(strength * self._overlap(list(pair), raw, itself)), rounded(strength / per_length)

    def kappa(self, loss: models.Loss, path: KeyPath, powers: tuple[int, ...]) -> float:
        reader = self.reader
        if (loss.rate is None) == (loss.kappa is None):
            raise Fault(path, "give exactly one of `rate` and `kappa`.")
        key, raw = ("kappa", loss.kappa) if loss.rate is None else ("rate", loss.rate)
        atoms = [atom for atom, power in enumerate(powers) for _ in range(power)]
        with at((*path, key)):
            quantity = reader.scope.evaluate(raw)
            value = reader.checked(raw, quantity.value, "not negative")
            if key == "rate" and value:
                if len(set(powers) - {0}) > 1:
                    raise InputError(
                        "this channel removes its components at different rates, so one `rate` is ambiguous. "
                        "Give `kappa`: a component that loses l atoms in an event has rate = 2 l kappa."
                    )
                value /= 2 * max(powers)
            if reader.natural or quantity.is_bare_zero:
                return rounded(value)
            extra = len(atoms) - 1
            unit = f"{_volume(reader.dimensions * extra, 'cm') or '1'}/s"
            if quantity.dimension.proper == RATE * LENGTH ** (3 * extra) and extra and value:
                value *= self._overlap(atoms, raw, f"the coefficient in {unit}")
            elif quantity.dimension.proper not in [RATE * LENGTH ** (d * extra) for d in (3, reader.dimensions)]:
                needed = f"a {len(atoms)}-body loss in {reader.dimensions} dimension(s), which needs {unit}"
                in_3d = f", or cm^{3 * extra}/s with `system.transverse`" if extra and reader.dimensions < 3 else ""
                raise wrong_dimension(raw, quantity, needed + in_3d)
            if quantity.dimension.cycles:
                raise InputError(f"{quoted(raw)} counts cycles, but a loss is not an oscillation. Write {unit}.")
            return rounded(value)
