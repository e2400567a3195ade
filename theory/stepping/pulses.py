"""Instant pulses: the exponential of the coupling between two components, projected on their modes."""

from dataclasses import dataclass, replace

import numpy as np

from ...specs.experiment import Pulse
from ..basis.modes import Modes
from ..random import Stream, complex_normals
from ..sampling.distribution import LinearMap


def pulse_angles(
    pulse: Pulse, key: tuple[int, int], stream: int, event: int, trajectories: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The angle and phase in each trajectory."""
    if not (pulse.angle_noise or pulse.phase_noise):
        return np.full(len(trajectories), pulse.angle), np.full(len(trajectories), pulse.phase)
    normals = np.sqrt(2) * complex_normals(key, 0, event, stream, trajectories, count=1)[0]
    return pulse.angle + pulse.angle_noise * normals.real, pulse.phase + pulse.phase_noise * normals.imag


def pulse_matrix(angle: np.ndarray, phase: np.ndarray) -> np.ndarray:
    """[[c, -i s exp(-i phase)], [-i s exp(i phase), c]] with c, s the cosine and sine of angle / 2, as (..., 2, 2)."""
    c, s, turn = np.broadcast_arrays(np.cos(angle / 2), np.sin(angle / 2), np.exp(1j * phase))
    return np.stack([np.stack([c, -1j * s * turn.conj()], -1), np.stack([-1j * s * turn, c], -1)], -2)


@dataclass(frozen=True, eq=False)
class Rotation:
    """Mixes flat amplitudes `first` with `second` pair by pair, by the pulse's angle times `strengths`.

    Those are the singular values of the overlap of the two mode sets. Where the mode functions differ, `before`
    takes the amplitudes to the singular vectors and `after` takes them back.
    """

    pulse: Pulse
    stream: int
    event: int
    first: np.ndarray
    second: np.ndarray
    strengths: np.ndarray  # one value when all are equal
    before: tuple[LinearMap, ...] = ()
    after: tuple[LinearMap, ...] = ()

    def apply(self, amplitudes: np.ndarray, key: tuple[int, int], trajectories: np.ndarray) -> np.ndarray:
        flat = amplitudes.reshape(len(amplitudes), -1).copy()
        for change in self.before:
            flat[:, change.rows] = change(flat)
        angle, phase = pulse_angles(self.pulse, key, self.stream, self.event, trajectories)
        matrix = pulse_matrix(angle[:, None] * self.strengths, phase[:, None])
        first, second = flat[:, self.first], flat[:, self.second]
        flat[:, self.first] = matrix[..., 0, 0] * first + matrix[..., 0, 1] * second
        flat[:, self.second] = matrix[..., 1, 0] * first + matrix[..., 1, 1] * second
        for change in self.after:
            flat[:, change.rows] = change(flat)
        return flat.reshape(amplitudes.shape)


def pulse_rotation(modes: Modes, pulse: Pulse, stream: Stream, event: int, quantum: bool) -> Rotation:
    """The mean field, with `quantum` false, has no noise from shot to shot either."""
    if not quantum:
        pulse = replace(pulse, angle_noise=0.0, phase_noise=0.0)
    j, k = pulse.between
    size = modes.mask[0].size
    if modes.same_functions(j, k):
        shared = np.flatnonzero(modes.mask[j] & modes.mask[k])
        return Rotation(pulse, stream, event, j * size + shared, k * size + shared, np.ones(1))
    left, strengths, right = np.linalg.svd(modes.overlaps(j, k))
    rows = [index * size + np.flatnonzero(modes.mask[index]) for index in (j, k)]
    before = tuple(LinearMap(own, own[None], matrix) for own, matrix in zip(rows, (left.T, right), strict=True))
    after = tuple(replace(change, direct=change.direct.T) for change in before)
    return Rotation(
        pulse, stream, event, rows[0][: len(strengths)], rows[1][: len(strengths)], strengths, before, after
    )
