"""Given trajectories as blocks of mode amplitudes, (trajectory, component, *modes)."""

from collections.abc import Iterable, Iterator

import numpy as np

BLOCK_VALUES = 2**20  # 16 MB, which bounds the memory
GUESS_TRAJECTORIES = 16  # enough to tell the leading orbital from the others
# A mode stays in the smooth field if it holds this many times what the vacuum leaves in an average over the
# trajectories. One empty mode in 160 000 passes.
NOISE_MARGIN = 12.0


def in_blocks(pieces: Iterable[np.ndarray], size: int) -> Iterator[np.ndarray]:
    """Cut anew by the `size` of one trajectory, so that no sum depends on how the pieces came."""
    rows, waiting = max(1, BLOCK_VALUES // size), list[np.ndarray]()
    for piece in pieces:
        waiting.append(piece)
        if sum(map(len, waiting)) >= rows:
            joined = np.concatenate(waiting, dtype=complex)
            whole = len(joined) - len(joined) % rows
            yield from np.split(joined[:whole], whole // rows)
            waiting = [joined[whole:]]
    if sum(map(len, waiting)):
        yield np.concatenate(waiting, dtype=complex)


def smooth_field(blocks: Iterable[np.ndarray], mask: np.ndarray, vacuum: np.ndarray | None = None) -> np.ndarray:
    """Each component's leading natural orbital, without the vacuum's noise, scaled to its mean number of atoms.

    A plain average would vanish where the phase is random. The orbital is guessed from the first trajectories, and
    multiplied once by the density matrix of all. `vacuum` is each component's share of noise, by default 1/2 a mode.
    """
    count, guess = 0, None
    products, weights, norms = np.zeros((len(mask), mask[0].size), complex), np.zeros(len(mask)), np.zeros(len(mask))
    for block in blocks:
        fields = block.reshape(len(block), len(mask), -1).swapaxes(0, 1)  # (component, trajectory, mode)
        if guess is None:
            guess = np.linalg.svd(fields[:, :GUESS_TRAJECTORIES], full_matrices=False)[2][:, 0]
            guess *= np.exp(1j * np.angle(np.sum(guess.conj() * fields[:, 0], axis=-1, keepdims=True)))
        overlaps = np.einsum("jtm,jm->jt", fields, guess.conj())
        products += np.einsum("jtm,jt->jm", fields, overlaps.conj())
        weights += np.sum(np.abs(overlaps) ** 2, axis=1)
        norms += np.sum(np.abs(fields) ** 2, axis=(1, 2))
        count += len(block)
    orbitals = products / np.sqrt(count * np.where(weights > 0, weights, 1))[:, None]
    orbitals[np.abs(orbitals) ** 2 < NOISE_MARGIN / (2 * count)] = 0
    noise = mask.reshape(len(mask), -1).sum(axis=1) / 2 if vacuum is None else vacuum
    atoms, held = np.maximum(norms / count - noise, 0), np.sum(np.abs(orbitals) ** 2, axis=1)
    return (orbitals * np.sqrt(atoms / np.where(held > 0, held, 1))[:, None]).reshape(mask.shape)
