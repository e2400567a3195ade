"""Counter-based random numbers (Philox4x32-10; Salmon, Moraes, Dror and Shaw, 2011), the same on every backend.

The counter is (site, event, stream, trajectory), so a number depends on the seed and on what it is for, never on the
order in which it is asked for.
"""

import hashlib
from enum import IntEnum
from typing import Any

import numpy as np

from .phasor import TICKS, phasor


class Stream(IntEnum):
    INITIAL = 0
    PULSE = 1
    READOUT = 2
    IMPRINT = 3
    GROUND_STATE = 4
    PREPARATION = 5
    DAMPING = 6  # plus 1 for the detail, as below
    DOUBLING = 8
    JUMP = 16  # plus 2 x (channel // 2), plus 1 for the detail that halves a Brownian increment


def damping_stream(number: int) -> int:
    """For each damping of one equation. Those after the first lie far beyond the streams of any jumps."""
    return Stream.DAMPING + number * 2**16


def seed_key(seed: int) -> tuple[int, int]:
    """Philox's 64-bit key, from a seed of any size."""
    digest = hashlib.sha256(hex(seed).encode()).digest()
    return int.from_bytes(digest[:4], "little"), int.from_bytes(digest[4:8], "little")


def philox(key: tuple[int, int], *counter: Any) -> list[np.ndarray]:
    """Four arrays of 32-bit words, from four broadcastable counter words."""
    a, b, c, d = np.broadcast_arrays(*(np.atleast_1d(word).astype(np.uint32) for word in counter))
    for round_ in range(10):
        first = np.multiply(a, 0xD2511F53, dtype="<u8", order="C").view("<u4")
        second = np.multiply(c, 0xCD9E8D57, dtype="<u8", order="C").view("<u4")
        a, c = second[..., 1::2] ^ b, first[..., 1::2] ^ d
        a ^= (key[0] + round_ * 0x9E3779B9) & 0xFFFFFFFF
        c ^= (key[1] + round_ * 0xBB67AE85) & 0xFFFFFFFF
        b, d = second[..., ::2], first[..., ::2]
    return [a, b, c, d]


def complex_normals(
    key: tuple[int, int], site: Any, event: Any, stream: int, trajectory: Any, count: int = 2
) -> list[np.ndarray]:
    """One or two arrays of complex Gaussians with mean square 1, by the Box-Muller method."""
    words = philox(key, site, event, stream, trajectory)
    normals = []
    for radial, angular in [words[:2], words[2:]][:count]:
        radius = np.sqrt(-np.log((radial + 0.5) * 2.0**-32))
        normals.append(radius * phasor(angular * (TICKS / 2**32)))
    return normals
