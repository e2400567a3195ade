"""Thermal equilibrium of a quadratic Hamiltonian, as a map from white noise to Wigner amplitudes.

With delta = (x + i p) / sqrt(2), z = (x, p) and the energy z.H.z / 2, the Wigner covariance of z is

    Sigma = J L [ (n(e) + 1/2) / e ] (J L)^T,      H = L L^T,      e = abs(L^T J L),      J = [[0, 1], [-1, 0]]

where e has the quasiparticle energies as eigenvalues and n is the Bose distribution. The map is the symmetric square
root of Sigma. It is a smooth function of H that holds no choice of basis, sign or degenerate eigenvector, so nearly
equal Hamiltonians give nearly equal trajectories.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..errors import RunError

ROUNDING = 1e-14  # of an eigenvalue, relative to the largest
SOFT = 1e-9  # an energy this far below the typical ones counts as zero
DEGENERATE = (
    "The lowest single-particle level is degenerate, so a thermal state would hold infinitely many atoms. "
    "Lift the degeneracy in ground_state.system, or set sampling.state to coherent."
)


@dataclass(frozen=True, eq=False)
class Sector:
    """A stack of independent systems i d(delta)/dt = normal delta + anomalous conj(delta), each (stack, n, n)."""

    normal: np.ndarray
    anomalous: np.ndarray | None
    condensates: np.ndarray  # (stack, n, group): orthonormal columns, or zero where the condensate lies elsewhere


@dataclass(frozen=True, eq=False)
class Noise:
    """delta = direct eta + conjugate conj(eta) for a sector, with eta of mean square 1."""

    direct: np.ndarray
    conjugate: np.ndarray | None = None


def bose(energies: np.ndarray, temperature: float) -> np.ndarray:
    if temperature == 0:
        return np.zeros(np.shape(energies))
    with np.errstate(over="ignore", under="ignore"):
        return 1 / np.expm1(np.divide(energies, temperature))


def ideal_gas_noise(sectors: Sequence[Sector], temperature: float, scale: float) -> list[Noise]:
    """sqrt(n(normal - lowest level) + 1/2), with n = 0 in the lowest level of all the sectors."""
    spectra = [np.linalg.eigh(sector.normal) for sector in sectors]
    levels = np.sort(np.concatenate([energies.ravel() for energies, _ in spectra]))
    if len(levels) > 1 and levels[1] - levels[0] <= SOFT * scale + ROUNDING * np.abs(levels).max():
        raise RunError(DEGENERATE)
    noises = []
    for energies, vectors in spectra:
        occupations = bose(np.where(energies > levels[0], energies - levels[0], np.inf), temperature)
        noises.append(Noise(_weighted(vectors, np.sqrt(occupations + 0.5))))
    return noises


def quasiparticle_noise(sectors: Sequence[Sector], temperature: float, scale: float, error: float) -> list[Noise]:
    """Thermal quasiparticles orthogonal to the condensates, and coherent-state noise along them.

    `error` is the uncertainty in the energies that the condensates' residual causes.
    """
    hessians = [_hessian(sector, scale) for sector in sectors]
    _require_stable(hessians, SOFT * scale + 3 * error, scale)
    cooling = np.sqrt(0.5) - np.sqrt(bose(np.array(scale), temperature) + 0.5)
    noises = []
    for sector, hessian in zip(sectors, hessians, strict=True):
        direct, conjugate = _real_root(*hessian, temperature) if len(hessian) == 2 else _root(hessian[0], temperature)
        noises.append(Noise(direct + cooling * sector.condensates @ _adjoint(sector.condensates), conjugate))
    return noises


def _hessian(sector: Sector, scale: float) -> tuple[np.ndarray, ...]:
    """H, or its xx and pp blocks when it has no others. Each condensate becomes a lone oscillator of energy `scale`."""
    along, adjoint = sector.condensates, _adjoint(sector.condensates)
    normal = sector.normal - along @ (adjoint @ sector.normal)
    normal = normal - (normal @ along - scale * along) @ adjoint
    anomalous = np.zeros_like(normal) if sector.anomalous is None else sector.anomalous
    anomalous = anomalous - along @ (adjoint @ anomalous)
    anomalous = anomalous - (anomalous @ along.conj()) @ along.mT
    plus, minus = normal + anomalous, normal - anomalous
    if np.isrealobj(plus):
        return plus, minus
    return (np.block([[plus.real, -minus.imag], [plus.imag, minus.real]]),)


def _root(hessian: np.ndarray, temperature: float) -> tuple[np.ndarray, np.ndarray]:
    factor = np.linalg.cholesky(hessian)
    turned = _symplectic(factor)
    # Singular values, as the eigenvalues of e^2 would lose the digits of the lowest modes.
    energies, vectors = np.linalg.svd(factor.mT @ turned)[1:]
    root = _covariance_root(turned @ vectors.mT, energies, temperature)
    (xx, xp), (px, pp) = (np.split(half, 2, axis=-1) for half in np.split(root, 2, axis=-2))
    return (xx + pp + 1j * (px - xp)) / 2, (xx - pp + 1j * (px + xp)) / 2


def _real_root(plus: np.ndarray, minus: np.ndarray, temperature: float) -> tuple[np.ndarray, np.ndarray]:
    """`_root` where x and p do not mix, on matrices of half the size."""
    x_factor, p_factor = np.linalg.cholesky(plus), np.linalg.cholesky(minus)
    left, energies, right = np.linalg.svd(p_factor.mT @ x_factor)
    xx = _covariance_root(p_factor @ left, energies, temperature)
    pp = _covariance_root(x_factor @ right.mT, energies, temperature)
    return (xx + pp) / 2, (xx - pp) / 2


def _covariance_root(shapes: np.ndarray, energies: np.ndarray, temperature: float) -> np.ndarray:
    variances, axes = np.linalg.eigh(_weighted(shapes, (bose(energies, temperature) + 0.5) / energies))
    return _weighted(axes, np.sqrt(variances))


def _require_stable(hessians: Sequence[tuple[np.ndarray, ...]], softest: float, scale: float) -> None:
    """Raises unless every H is positive: no thermal state exists otherwise."""
    growth, negative, zero = 0.0, False, False
    for parts in hessians:
        spectra = np.concatenate([np.linalg.eigvalsh(part) for part in parts], axis=-1)
        lowest, margin = spectra.min(axis=-1), softest + ROUNDING * np.abs(spectra).max(axis=-1)
        zero |= bool(np.any(lowest <= margin))
        if (downhill := lowest < -margin).any():
            negative, growth = True, max(growth, _growth_rate([part[downhill] for part in parts]))
    # An error in a zero mode's energy shows as a rate of the order of its square root.
    if growth > np.sqrt(softest * scale):
        raise RunError(
            f"The condensate is dynamically unstable, with a growth rate of {growth:.4g} (1/s, or natural units) in "
            "amplitude, so it has no Bogoliubov state. Start from a stable ground_state.system and quench, or set "
            "sampling.state to coherent."
        )
    if negative:
        raise RunError(
            "The condensate is energetically unstable: an excitation lowers its energy, so it has no Bogoliubov state. "
            "Start from the ground state and imprint a phase, or set sampling.state to coherent."
        )
    # Where x and p do not mix, a soft p is a phase that costs nothing.
    if zero and any(len(parts) == 2 and np.linalg.eigvalsh(parts[1]).min() <= 2 * softest for parts in hessians):
        raise RunError(
            "The condensate has a free phase besides those of its conserved numbers, such as the relative phase of two "
            "wells with no tunnelling, or the direction of a spin. Its Bogoliubov fluctuations are infinite. Lower the "
            "barrier or add a field in ground_state.system, or set sampling.state to coherent."
        )
    if zero:
        raise RunError(
            "The condensate has a zero mode besides its phases (a broken symmetry, such as the position of a free "
            "soliton or the direction of a spin), whose Bogoliubov fluctuations are infinite. Pin it with a potential "
            "or a Zeeman shift in ground_state.system, or set sampling.state to coherent."
        )


def _growth_rate(parts: Sequence[np.ndarray]) -> float:
    """The largest real part of an eigenvalue of dz/dt = J H z."""
    if len(parts) == 2:
        return float(np.sqrt(-np.linalg.eigvals(parts[1] @ parts[0]).astype(complex)).real.max())
    return float(np.linalg.eigvals(_symplectic(parts[0])).real.max())


def _symplectic(matrix: np.ndarray) -> np.ndarray:
    """J times the matrix."""
    x, p = np.split(matrix, 2, axis=-2)
    return np.concatenate([p, -x], axis=-2)


def _weighted(columns: np.ndarray, weights: np.ndarray) -> np.ndarray:
    return (columns * weights[..., None, :]) @ _adjoint(columns)


def _adjoint(matrix: np.ndarray) -> np.ndarray:
    return matrix.conj().mT
