"""The array work of the stages that take no time steps. This is its definition, which a device may override."""

import numpy as np

from .basis.hermite import hermite_functions


class Arrays:
    """Arguments and results are NumPy arrays in double precision."""

    def outer_sum(self, left: np.ndarray, right: np.ndarray) -> np.ndarray:
        """left[row, i] + right[row, j], as (row, i x j)."""
        return (left[:, :, None] + right[:, None, :]).reshape(len(left), -1)

    def at_most(self, values: np.ndarray, limits: np.ndarray) -> np.ndarray:
        """Whether values[row, i] is within limits[row]."""
        return values <= limits[:, None]

    def hermite_functions(self, count: int, nodes: np.ndarray) -> np.ndarray:
        return hermite_functions(count, nodes)

    def matmul(self, left: np.ndarray, right: np.ndarray) -> np.ndarray:
        """Of real or complex matrices, or stacks of them."""
        with np.errstate(under="ignore"):
            return left @ right

    def deviation_sums(self, features: np.ndarray, origin: np.ndarray, paired: bool) -> tuple[np.ndarray, np.ndarray]:
        """Over the trajectories of `features` (trajectory, sample, feature): the sums of their deviations from
        `origin`, and of the products of those in pairs, (sample, feature, feature). Unless `paired`, of no pairs.
        """
        deviations = np.subtract(np.moveaxis(features, 0, -1), origin[..., None], order="C")
        products = deviations @ deviations.swapaxes(-1, -2) if paired else np.zeros((len(origin), 0, 0))
        return deviations.sum(axis=-1), products


HOST = Arrays()
