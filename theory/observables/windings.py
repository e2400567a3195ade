"""Finding the cloud and its vortices in a picture of one trajectory."""

from collections.abc import Sequence

import numpy as np

CLOUD_EDGE = 0.15  # of the peak of the blurred density
BLUR = 0.15  # of the cloud's r.m.s. radius: wider than a core, and narrower than the cloud


def within_cloud(densities: np.ndarray, floor: np.ndarray | float, periodic: Sequence[bool] | bool) -> np.ndarray:
    """For each of some profiles (picture, *axes). Outside, the phase is that of the vacuum's noise or of rounding."""
    from scipy.ndimage import gaussian_filter  # slow to import

    inside = np.zeros(densities.shape, bool)
    edges = ["wrap" if wraps else "constant" for wraps in np.broadcast_to(periodic, densities.ndim - 1)]
    for picture, density in zip(inside, densities, strict=True):
        if not (np.isfinite(density).all() and (atoms := np.maximum(density - floor, 0)).any()):
            continue
        widths = []
        for axis, count in enumerate(density.shape):
            marginal = np.moveaxis(atoms, axis, 0).reshape(count, -1).sum(axis=1)
            widths.append(np.sqrt(np.cov(np.arange(count), aweights=marginal, ddof=0)))
        blurred = gaussian_filter(density, np.maximum(BLUR * np.array(widths), 1), mode=edges)
        picture[...] = blurred > np.maximum(CLOUD_EDGE * blurred.max(), floor)
    return inside


def windings(phases: np.ndarray) -> np.ndarray:
    """Around the cell that lies above each point on the last two axes, which wrap around."""
    first, second = (np.rint((np.roll(phases, -1, axis) - phases) / (2 * np.pi)) for axis in (-2, -1))
    return np.roll(first, -1, -1) - first - np.roll(second, -1, -2) + second
