"""A frame that turns about z: H gains -rate(t) x L_z, with L_z = x k_y - y k_x."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import reduce
from typing import Self

import numpy as np

from ...specs.experiment import Expression, System
from ..basis.grids import Grid
from ..basis.modes import Modes
from ..equations.notation import Text
from ..equations.primitives import Multiplier
from ..equations.representation import Representation
from ..equations.term import Term
from ..expressions import evaluate

VORTEX_STARTS = 8  # numbers of vortices that the ground state tries


def levers(modes: Modes) -> list[tuple[Grid, np.ndarray]]:
    """Each of the two terms of L_z, on the grid where it is diagonal. The term with k_x is first."""
    grids = [modes.mixed_grid(axis) for axis in (0, 1)]
    return [(grid, sign * grid.coordinates[0] * grid.coordinates[1]) for grid, sign in zip(grids, (-1, 1), strict=True)]


@dataclass(frozen=True)
class Rotation(Term):
    rate: Expression

    has_start_patterns = True
    keeps_momentum = False

    @classmethod
    def of(cls, system: System) -> Self | None:
        return cls(system.rotation) if system.rotation else None

    @property
    def formulas(self) -> list[Expression]:
        return [self.rate]

    def primitives(self, modes: Modes, grid: Grid, representation: Representation) -> Iterator[Multiplier]:
        # An oscillator state is never at its largest x and k at once.
        reach = 0.5 if all(axis.frequency(0) for axis in modes.axes[:2]) else 1.0
        for axis, (_, lever) in enumerate(levers(modes)):
            yield Multiplier(-lever[None], self.rate, axis, reach)

    def in_two_copies(self, system: System) -> System:
        return system

    def start_patterns(self, modes: Modes, fields: np.ndarray, atoms: np.ndarray) -> Iterator[np.ndarray]:
        """Triangular lattices of vortices: about as many as would turn the cloud like a rigid body.

        Imaginary time cannot bring a vortex in from the edge, so each likely number needs a start of its own.
        """
        rate, (x, y, *_) = float(evaluate(self.rate)), modes.position_grid.coordinates
        density, plane = np.sum(np.abs(fields) ** 2, axis=0), x + 1j * np.sign(rate) * y
        mass, plane = np.average(modes.masses, weights=atoms), plane - np.sum(density * plane) / density.sum()
        # A parabolic cloud of radius R has R^2 / 3 for their sum.
        spreads = [np.sum(density * distance**2) / density.sum() for distance in (plane.real, plane.imag)]
        rigid, spacing = 3 * mass * abs(rate) * sum(spreads), np.sqrt(2 * np.pi / (np.sqrt(3) * mass * abs(rate)))
        counts = np.unique(np.ceil(rigid * np.linspace(0.3, 1, VORTEX_STARTS)).astype(int))
        rows = np.arange(-int(np.sqrt(rigid)) - 2, int(np.sqrt(rigid)) + 3)
        lattice = np.add.outer(rows, rows * np.exp(1j * np.pi / 3)).ravel()
        stretch = (spreads[0] / spreads[1]) ** 0.25
        for number, count in enumerate(counts.tolist()):
            # Centred on a site, a bond or a triangle, whichever gathers them most tightly; and never quite symmetric.
            shifted = (lattice - middle for middle in (0, 1 / 2, (1 + np.exp(1j * np.pi / 3)) / 3))
            clusters = (points[np.argsort(np.abs(points - 1e-3 - 2e-4j))[:count]] for points in shifted)
            tightest = min(clusters, key=lambda points: np.sum(np.abs(points) ** 2))
            sites = tightest * np.exp(0.1j * (1 + number)) + 0.01 + 0.02j
            cores = (plane - spacing * complex(site.real * stretch, site.imag / stretch) for site in sites)
            yield reduce(np.multiply, (core / np.hypot(np.abs(core), spacing / 8) for core in cores))

    def printed(self, notation: Text) -> Iterator[str]:
        turning = notation.either("- hbar rotation L_z", r"- \hbar \, \text{rotation} \, L_z")
        yield notation.prose(f"In the turning frame, each $K_j$ gains ${turning}$, with $L_z = x k_y - y k_x$.")


TERM = Rotation
