"""The collective spin of two components a and b, with G_jk the integral of Psi_j^dagger Psi_k:

S_x = (G_ab + G_ba) / 2        S_y = (G_ab - G_ba) / 2i        S_z = (G_aa - G_bb) / 2
"""

import numpy as np


def spin_matrices(states: tuple[int, ...], components: int) -> np.ndarray:
    """The coefficients of G_jk in S_x, S_y and S_z, for a spin whose `states` run from the highest m down."""
    spin = (len(states) - 1) / 2
    m = spin - np.arange(len(states))
    raising = np.diag(np.sqrt(spin * (spin + 1) - m[1:] * (m[1:] + 1)), 1)
    matrices = np.zeros((3, components, components), complex)
    matrices[np.ix_(range(3), states, states)] = (raising + raising.T) / 2, (raising - raising.T) / 2j, np.diag(m)
    return matrices


def across(spin: np.ndarray) -> np.ndarray:
    """Two orthonormal rows at right angles to each spin (copy, ..., 3). Near copies get nearly the same rows."""
    length = np.linalg.norm(spin, axis=-1, keepdims=True)
    direction = np.where(length > 0, spin, [0.0, 0.0, 1.0]) / np.where(length > 0, length, 1.0)
    first = np.cross(direction, np.eye(3)[np.abs(direction).max(axis=0).argmin(axis=-1)])
    first /= np.linalg.norm(first, axis=-1, keepdims=True)
    return np.stack([first, np.cross(direction, first)], axis=-2)


def azimuthal(spin: np.ndarray) -> np.ndarray:
    """One row: the direction in which the relative phase moves the spin."""
    phase = np.arctan2(spin[..., 1], spin[..., 0])
    return np.stack([-np.sin(phase), np.cos(phase), np.zeros_like(phase)], axis=-1)[..., None, :]


def along_rows(covariance: np.ndarray, rows: np.ndarray) -> np.ndarray:
    """The covariance of the combinations in `rows`."""
    return rows @ covariance @ rows.swapaxes(-1, -2)


def quietest(covariance: np.ndarray, rows: np.ndarray) -> np.ndarray:
    """One row: the direction of least variance among the combinations of orthonormal `rows`."""
    return np.linalg.eigh(along_rows(covariance, rows)).eigenvectors[..., None, :, 0] @ rows


def signed_root(value: np.ndarray) -> np.ndarray:
    """The square root, negative for a negative variance so that the failure shows."""
    return np.sign(value) * np.sqrt(np.abs(value))
