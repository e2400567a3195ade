"""Positive-P samples from Wigner ones: Psi = W + v and conj(Psi+) = W - v, for vacuum noise v.

The mean of Psi+ Psi is then that of abs(W)^2 less 1/2 a mode, and so on at every order. It holds for any state.
"""

import numpy as np

from ..basis.grids import along
from ..basis.modes import Modes
from ..random import Stream, complex_normals
from .distribution import Distribution


def doubled_distribution(distribution: Distribution) -> Distribution:
    """That of the coherent state with the same mean. Its noise in time is unrelated to that of the Wigner run."""
    key = distribution.key[0], distribution.key[1] ^ 1
    return Distribution(np.concatenate([distribution.mean] * 2), (), key)


def doubled_samples(samples: np.ndarray, modes: Modes, key: tuple[int, int], first: int) -> np.ndarray:
    sites = np.arange(modes.size).reshape(modes.mask.shape)
    trajectories = along(first + np.arange(len(samples)), 0, samples.ndim)
    vacuum = complex_normals(key, sites, 0, Stream.DOUBLING, trajectories, count=1)[0] * modes.mask / np.sqrt(2)
    return np.concatenate([samples + vacuum, samples - vacuum], axis=1)
