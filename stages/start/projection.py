"""Trajectories from one basis to another: a = P b + v, where P holds the overlaps of their modes.

The noise v has the covariance (1 - P P^dagger) / 2, so that the vacuum stays the vacuum. It is the difference
w_new - P w_old of two projections of one white noise, which is drawn in the space that both bases span.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from ...theory.basis.modes import Modes
from ...theory.random import Stream, complex_normals
from .overlaps import axis_overlaps

ROUNDING = 1e-11  # of an overlap from a quadrature


@dataclass(frozen=True)
class _AxisMap:
    overlaps: Any  # (new mode, old mode), sparse where each mode is kept whole or dropped

    @cached_property
    def noise_maps(self) -> tuple[Any, Any]:
        """From white noise to the new modes, and to the old. Their product is `overlaps`, and each is normalised."""
        new, old = self.overlaps.shape
        if sparse.issparse(self.overlaps):
            dropped = np.flatnonzero(self.overlaps.sum(axis=0) == 0)
            rest = sparse.eye_array(old, format="csc")[:, dropped]
            to_old = sparse.hstack([self.overlaps.T, rest], format="csr")
        else:
            missed, vectors = np.linalg.eigh(np.eye(old) - self.overlaps.conj().T @ self.overlaps)
            rest = vectors * np.sqrt(np.where(missed > ROUNDING, missed, 0)) @ vectors.conj().T
            to_old = np.hstack([self.overlaps.conj().T, rest])
        return sparse.eye_array(new, to_old.shape[1], format="csr"), to_old


class Projection:
    """`sources` has, for each new component, the number of the old one that it goes on from, or None."""

    def __init__(self, old: Modes, new: Modes, sources: Sequence[int | None]) -> None:
        self._old, self._new = old, new
        self._maps = {
            j: (k, [_AxisMap(axis_overlaps(to, j, of, k)) for to, of in zip(new.axes, old.axes, strict=True)])
            for j, k in enumerate(sources)
            if k is not None
        }

    def __call__(self, amplitudes: np.ndarray) -> np.ndarray:
        projected = np.zeros((len(amplitudes), *self._new.mask.shape), complex)
        for j, (k, axes) in self._maps.items():
            projected[:, j] = _along_axes([axis.overlaps for axis in axes], amplitudes[:, k])
        return projected * self._new.mask

    @cached_property
    def shared_modes(self) -> np.ndarray:
        """tr(P P^dagger) for each new component: how many modes' worth of vacuum comes over."""
        shared = np.zeros(self._new.components)
        for j, (k, axes) in self._maps.items():
            reached = _along_axes([abs(axis.overlaps) ** 2 for axis in axes], 1.0 * self._old.mask[k][None])
            shared[j] = np.sum(reached * self._new.mask[j])
        return shared

    def vacuum(self, key: tuple[int, int], first: int, count: int) -> np.ndarray:
        """The noise v of those trajectories."""
        noise = np.zeros((count, *self._new.mask.shape), complex)
        trajectories = first + np.arange(count)[:, None]

        def white(component: int, shape: Sequence[int]) -> np.ndarray:
            sites = np.arange(int(np.prod(shape)))
            (normals,) = complex_normals(key, sites, component, Stream.INITIAL, trajectories, count=1)
            return normals.reshape(count, *shape) / np.sqrt(2)

        for j in np.flatnonzero(self._new.counts - self.shared_modes > ROUNDING).tolist():
            if j not in self._maps:
                noise[:, j] = white(j, self._new.shape)
                continue
            k, axes = self._maps[j]
            common = white(j, [axis.noise_maps[0].shape[1] for axis in axes])
            new, old = (_along_axes([axis.noise_maps[side] for axis in axes], common) for side in (0, 1))
            noise[:, j] = new - _along_axes([axis.overlaps for axis in axes], old * self._old.mask[k])
        return noise * self._new.mask


def _along_axes(matrices: Sequence[Any], values: np.ndarray) -> np.ndarray:
    """One matrix for each axis after the first."""
    for axis, matrix in enumerate(matrices, 1):
        lines = np.moveaxis(values, axis, 0)
        values = np.moveaxis((matrix @ lines.reshape(len(lines), -1)).reshape(-1, *lines.shape[1:]), 0, axis)
    return values
