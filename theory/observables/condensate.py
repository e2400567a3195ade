"""The condensate fraction, without ever holding a large one-body matrix or all the trajectories."""

from functools import partial

import numpy as np

from ...specs.experiment import Basis, Observable
from ..basis.modes import Modes
from ..equations.master_equation import MasterEquation
from ..equations.representation import Representation
from ..statistics.jackknife import Statistics
from .chunks import Chunk
from .estimator import Estimator, RunData
from .recording import Recording
from .request import Request

SUBSPACE_VALUES = 1 << 21  # samples x modes x trial orbitals
FEWEST_ORBITALS, MOST_ORBITALS = 6, 64
MOST_PASSES = 40


def request(observable: Observable, basis: Basis) -> Request:
    return Request("amplitudes", recorder, tuple(sorted(observable.components)), readout=observable.readout)


def recorder(
    request: Request, modes: Modes, equation: MasterEquation, representation: Representation
) -> dict[str, Recording]:
    mask = modes.mask.copy()
    mask[[j for j in range(modes.components) if j not in request.components]] = False
    return {"": Recording(function=partial(_select, mask))}


def _select(mask: np.ndarray, amplitudes: np.ndarray) -> np.ndarray:
    return amplitudes[:, mask]


def condensate_fraction(observable: Observable, data: RunData) -> Estimator:
    """(the largest eigenvalue of mean(a a^dagger) - 1/2) / N, for mode amplitudes a.

    The eigenvalue is the mean of abs(c_0)^2, with c_k a trajectory's amplitude in orbital k. Orbitals fitted to the
    same T trajectories make that too large by the sum over k of mean(abs(c_0 c_k)^2) / (T gap_k), about M / 2T atoms
    for M modes. That can be many standard errors, so it is taken off.
    """
    count, size = data.records.trajectories, int(data.modes.counts[list(observable.components)].sum())
    occupations, orbitals, settled = _leading_orbitals(data, size)
    half = data.representation.vacuum
    # Orbitals beyond those found count as one more, and empty. The root is the exact shift of two close levels.
    top, others = occupations[:, :1], np.pad(occupations[:, 1:], [(0, 0), (0, 1)])
    gaps = (top - others) / 2 + np.sqrt((top - others) ** 2 / 4 + top * others / count)
    bias = np.divide(1, gaps * (count - 1), out=np.zeros_like(gaps), where=gaps * (count - 1) > 0)

    def features(chunk: Chunk) -> np.ndarray:
        amplitudes = chunk[data.record]
        total = np.sum(np.abs(amplitudes) ** 2, axis=-1)
        atoms = np.abs(data.arrays.matmul(amplitudes.swapaxes(0, 1).conj(), orbitals)).swapaxes(0, 1) ** 2
        elsewhere = np.concatenate([atoms[..., 1:], (total - atoms.sum(axis=-1))[..., None]], axis=-1)
        condensed = atoms[..., 0] * (1 - np.sum(elsewhere * bias, axis=-1))
        return np.stack([condensed - half, total - size * half], axis=-1)

    def atoms(statistics: Statistics) -> np.ndarray:
        return statistics.mean[..., 1]

    unsettled = f"`{observable.name}` is only a lower bound: no orbital stands out enough for the search to converge."
    return Estimator(
        (data.record,),
        features,
        lambda statistics: statistics.mean[..., 0] / atoms(statistics),
        least_scale=1.0,
        divisor=atoms,
        warnings=() if settled else (unsettled,),
    )


def _leading_orbitals(data: RunData, size: int) -> tuple[np.ndarray, np.ndarray, bool]:
    """Subspace iteration, one pass over the trajectories a step.

    Gives the eigenvalues (sample, orbital) in falling order, the orbitals (sample, mode, orbital), and whether the
    first converged.
    """
    samples, count = len(data.records.times), data.records.trajectories
    width = min(size, count, int(np.clip(SUBSPACE_VALUES // (samples * size), FEWEST_ORBITALS, MOST_ORBITALS)))
    first: list[np.ndarray] = []
    for chunk in data.chunks(data.record):
        first.extend(chunk[data.record][: width - len(first)])
        if len(first) == width:
            break
    image, previous = np.stack(first, axis=-1), np.zeros(samples)
    for _ in range(MOST_PASSES):
        trial = np.linalg.qr(image).Q
        image = np.zeros_like(trial)
        for chunk in data.chunks(data.record, SUBSPACE_VALUES):  # large, since each rewrites the whole image
            rows = chunk[data.record].swapaxes(0, 1)
            image += data.arrays.matmul(rows.swapaxes(1, 2), data.arrays.matmul(rows.conj(), trial) / count)
        occupations, mixing = np.linalg.eigh(trial.conj().swapaxes(1, 2) @ image)
        top = occupations[:, -1]
        # In atoms: vacuum noise alone leaves the condensate's number uncertain by more than 0.5 / sqrt(T).
        settled = width in (size, count) or bool(np.all(top - previous <= 0.01 / np.sqrt(count) + 1e-12 * top))
        if settled:
            break
        previous = top
    return np.maximum(occupations[:, ::-1], 0), trial @ mixing[..., ::-1], settled
