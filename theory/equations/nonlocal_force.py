"""The part of the force that is not a polynomial at each point. Fields here are (component, trajectory, ...).

    -rotation x L_z psi_j  +  Phi_j psi_j  +  the sum of strength(t) x table(k) x psi_j

Phi_j is the sum over k of U_jk convolved with n_k - d_k / 2. The Wigner symbol of an interaction within one component
also has an exchange term, -U(x - x') K(x, x') / 2 with K the vacuum between two points. On a lattice that is a
constant, and with a cut-off a table of k. The other tables are the parts of a dispersion that depend on time.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from ...specs.experiment import Expression
from ..basis.grids import Grid, along
from ..basis.modes import Modes
from ..expressions import evaluate, folded, product
from .kernels import kernel_spectrum, open_axes
from .master_equation import MasterEquation
from .representation import Representation


@dataclass(frozen=True, eq=False)
class Convolution:
    pair: tuple[int, ...]
    spectrum: np.ndarray  # for densities in cell units, on the padded grid and in the order of an FFT
    strength: Expression
    exchange: float = 0.0  # on a lattice
    vacuum_energy: float = 0.0  # what the energy has beside the direct term and a normally ordered exchange term


@dataclass(frozen=True, eq=False)
class SpectralTerm:
    component: int
    table: np.ndarray
    strength: Expression


@dataclass(frozen=True, eq=False)
class NonlocalForce:
    modes: Modes
    grid: Grid
    rotation: Expression
    convolutions: tuple[Convolution, ...]
    spectral: tuple[SpectralTerm, ...]
    backgrounds: np.ndarray  # each component's d / 2 in cell units, where it has a convolution
    about: np.ndarray | None = None  # fields (component, *grid), if the convolutions are linearised about those
    is_doubled: bool = (
        False  # n_k is then psi_k times the conjugate of its partner in the other copy, and Phi is complex
    )

    @classmethod
    def of(cls, equation: MasterEquation, representation: Representation) -> "NonlocalForce":
        modes, grid, convolutions = equation.modes, equation.grid, []
        spectral = [
            SpectralTerm(j, equation.on_modes(shape), history)
            for j, dispersion in enumerate(equation.dispersions)
            for shape, history in dispersion
            if history != 1
        ]
        opened = [open_axes(term, modes) for term in equation.long_range]
        padded = tuple(count * (1 + any(own[axis] for own in opened)) for axis, count in enumerate(grid.shape))
        for term, is_open in zip(equation.long_range, opened, strict=True):
            spectrum = kernel_spectrum(term.kernel, grid, is_open, padded) / grid.cell
            # Apart, the two could each leave the range of single precision.
            size = float(np.abs(spectrum).max()) or 1.0
            own = Convolution(term.pair, spectrum / size, folded(product(size, term.strength)))
            if representation.vacuum and term.pair[0] == term.pair[1]:
                table, constant = _exchange(own.spectrum, modes, grid, term.pair[0])
                own = replace(own, exchange=0.0 if modes.projected else float(table.mean()), vacuum_energy=constant)
                spectral += [SpectralTerm(term.pair[0], table, own.strength)] * modes.projected
            convolutions.append(own)
        vacuum = representation.vacuum_densities(modes, grid) if convolutions else [np.zeros(())] * modes.components
        backgrounds = np.stack(np.broadcast_arrays(*vacuum)) * grid.cell / 2
        return cls(modes, grid, equation.rotation, tuple(convolutions), tuple(spectral), backgrounds)

    def __bool__(self) -> bool:
        return bool(self.rotation or self.convolutions or self.spectral)

    @property
    def formulas(self) -> list[Expression]:
        return [self.rotation, *(own.strength for own in self.convolutions), *(own.strength for own in self.spectral)]

    @property
    def components(self) -> list[int]:
        """Those that have a convolution."""
        return sorted({j for own in self.convolutions for j in own.pair})

    @property
    def noisy_components(self) -> list[int]:
        """Each has a white noise, and then each a convolution of those. They are the last channels of `Dynamics`."""
        return self.components if self.is_doubled else []

    def partner(self, component: int) -> int:
        return (component + self.modes.components // 2 * self.is_doubled) % self.modes.components

    def strengths(self, time: float) -> list[float]:
        return [float(evaluate(own.strength, time=time)) for own in self.convolutions]

    def convolved(self, sources: np.ndarray, strengths: Sequence[Any]) -> np.ndarray:
        """The sum over k of U_jk * sources_k."""
        if np.iscomplexobj(sources):
            return self.convolved(sources.real, strengths) + 1j * self.convolved(sources.imag, strengths)
        axes, padded = range(2, sources.ndim), self.convolutions[0].spectrum.shape
        spectra = np.fft.rfftn(sources, padded, axes)
        sums = np.zeros_like(spectra)
        for term, strength in zip(self.convolutions, strengths, strict=True):
            for j, k in {term.pair, term.pair[::-1]}:
                sums[j] += strength * term.spectrum[..., : spectra.shape[-1]] * spectra[k]
        return np.fft.irfftn(sums, padded, axes)[tuple(map(slice, sources.shape))]

    def potentials(self, values: np.ndarray, time: float) -> np.ndarray:
        """Phi, or about a condensate its change."""
        strengths = self.strengths(time)
        if self.about is not None:
            return self.convolved(2 * (self.about[:, None].conj() * values).real, strengths)
        densities = values * np.roll(values, self.partner(0), 0).conj() if self.is_doubled else np.abs(values) ** 2
        potentials = self.convolved(densities - self.backgrounds[:, None], strengths)
        for term, strength in zip(self.convolutions, strengths, strict=True):
            potentials[term.pair[0]] += strength * term.exchange
        return potentials

    def spectral_energies(self, time: float) -> np.ndarray:
        """(component, *shape)."""
        energies = np.zeros(self.modes.mask.shape)
        for term in self.spectral:
            energies[term.component] += evaluate(term.strength, time=time) * term.table
        return energies

    def __call__(self, amplitudes: np.ndarray, time: float) -> np.ndarray:
        """Projected on the modes."""

        def through(grid: Grid, change: Callable[[np.ndarray], np.ndarray]) -> np.ndarray:
            return np.stack([grid.project(own, j) for j, own in enumerate(change(grid.fields(amplitudes)))])

        force = self.spectral_energies(time)[:, None] * amplitudes + 0j
        if self.convolutions:
            carrier = None if self.about is None else self.about[:, None]
            force += through(self.grid, lambda own: self.potentials(own, time) * (own if carrier is None else carrier))
        for grid, lever in levers(self.modes) if self.rotation else ():
            force -= evaluate(self.rotation, time=time) * through(grid, partial(np.multiply, lever))
        return force * self.modes.mask[:, None]


def levers(modes: Modes) -> list[tuple[Grid, np.ndarray]]:
    """L_z = x k_y - y k_x, as each term's values on the grid where it is diagonal. The term with k_x is first."""
    grids = [modes.mixed_grid(axis) for axis in (0, 1)]
    return [(grid, sign * grid.coordinates[0] * grid.coordinates[1]) for grid, sign in zip(grids, (-1, 1), strict=True)]


def _exchange(spectrum: np.ndarray, modes: Modes, grid: Grid, component: int) -> tuple[np.ndarray, float]:
    """Its energy in each plane wave, and the constant with which the vacuum has no energy.

    U K is short-ranged, so the nearest image stands for it. The constant counts every pair of points in the box.
    """
    kernel, mask = np.fft.ifftn(spectrum).real, modes.mask[component]
    slots = np.ix_(*((np.arange(m) - m // 2) % n for m, n in zip(modes.shape, grid.shape, strict=True)))
    filled = np.zeros(grid.shape)
    filled[slots] = mask
    nearest = kernel[np.ix_(*(np.fft.fftfreq(n, 1 / n).round().astype(int) for n in grid.shape))]
    for axis, count in enumerate(grid.shape):
        if kernel.shape[axis] > count:
            share = along(np.arange(count) / count, axis, kernel.ndim)
            ahead, behind = np.split(kernel, 2, axis)
            kernel = (1 - share) * ahead + share * behind
    table, diagonal = (-np.fft.fftn(own * np.fft.ifftn(filled)).real[slots] * mask / 2 for own in (nearest, kernel))
    return table, float(diagonal.sum() / 4)
