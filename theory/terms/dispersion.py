"""A dispersion: the sum of shape(k) x history(t), in place of the kinetic energy.

The part that is constant in time is in `MasterEquation.energies`.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Self

import numpy as np

from ...specs.experiment import Component, Expression, System
from ..basis.grids import Grid
from ..basis.modes import Modes
from ..equations.notation import Text
from ..equations.primitives import Multiplier
from ..equations.representation import Representation
from ..equations.term import Term
from ..expressions import finite_values


@dataclass(frozen=True)
class Dispersion(Term):
    components: tuple[Component, ...]

    @classmethod
    def of(cls, system: System) -> Self | None:
        return cls(system.components) if any(component.dispersion for component in system.components) else None

    @property
    def formulas(self) -> list[Expression]:
        return [history for component in self.components for _, history in component.dispersion]

    def primitives(self, modes: Modes, grid: Grid, representation: Representation) -> Iterator[Multiplier]:
        for j, component in enumerate(self.components):
            for shape, history in component.dispersion:
                if history != 1:
                    table = np.zeros(modes.mask.shape)
                    table[j] = finite_values(shape, modes.mode_grid.coordinates, "A dispersion")
                    yield Multiplier(table, history)

    def in_two_copies(self, system: System) -> System:
        return system

    def printed(self, notation: Text) -> Iterator[str]:
        for j, component in enumerate(self.components):
            if component.dispersion:
                kinetic, energy = notation.symbol("K", j), notation.symbol("E", j)
                yield notation.prose(f"In ${kinetic}$, the dispersion ${energy}(k)$ replaces the kinetic energy.")


TERM = Dispersion
