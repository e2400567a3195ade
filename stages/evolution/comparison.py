"""How far two runs of the same trajectories differ, relative to what the tolerance is a fraction of."""

import math
from collections.abc import Iterator

import numpy as np

from ...theory.basis.modes import Modes
from ...theory.equations.representation import Representation
from ...theory.observables.recording import Block, Recording
from ...theory.observables.standard_records import STANDARD_NAMES
from ...theory.statistics.probes import Probe
from ...theory.statistics.significance import student_threshold
from ...theory.statistics.tails import TAILS, trusted_samples
from .timeline import Timeline

SLACK = 10  # on the tolerance, for records that only guard against a gross fault


def relative_change(timeline: Timeline, watch_shape: bool, coarse: Block, fine: Block, strict: bool = False) -> float:
    """The largest change of a mean over its natural scale, less what scatter explains unless `strict`."""
    if timeline.representation.is_doubled:
        samples = min(trusted_samples([own.each[TAILS]], own.stop - own.start) for own in (coarse, fine))
        coarse, fine = coarse.until(samples), fine.until(samples)
    scales = dict(standard_scales(timeline.modes, timeline.representation, watch_shape, fine))
    count, largest = fine.stop - fine.start, 0.0
    norm = fine.each["overlap"][:, 0, :: timeline.modes.components + 1].sum() / count
    for name, recording in timeline.recordings(timeline.plan.first_system).items():
        if not recording.is_plain or (name in STANDARD_NAMES and name not in scales):
            continue
        before, after = (_own_values(block, name, recording) for block in (coarse, fine))
        count = fine.stop - fine.start if after is None else len(after)
        if before is None or after is None:
            mean, change = fine.means[name], fine.means[name] - coarse.means[name]
            squares = fine.squares[name] + coarse.squares[name]  # as if the two runs were independent
        else:
            mean, change, squares = after.mean(axis=0), (after - before).mean(axis=0), _random_squares(before, after)
        # A record that vanishes by symmetry holds only rounding, which no step improves.
        scale = scales.get(name, max(np.abs(mean).max(), *(1e-4 * _even_value(p, norm) for p in recording.probes)))
        # Student's t at about 1e-3, since hundreds of means are compared. A profile may have a million.
        threshold = student_threshold(change.size, count - 1) if change.ndim > 2 and count > 2 else 3.5 + 20 / count
        scatter = (not strict) * threshold * np.sqrt(squares / (count * max(count - 2, 1)))
        largest = max(largest, float(np.max((np.abs(change) - scatter) / np.where(scale > 0, scale, np.inf))))
    return largest


def _own_values(block: Block, name: str, recording: Recording) -> np.ndarray | None:
    """Those of each trajectory or, failing that, the means of each group."""
    if not recording.groups:
        return (block.each | block.paired).get(name)
    means = block.sums[name] / block.group_sizes(name)[:, None, None]
    return means.reshape(*means.shape[:2], len(recording.probes), *recording.probes[0].shape)


def _random_squares(coarse: np.ndarray, fine: np.ndarray) -> np.ndarray:
    """The sum of squares of the differences, without the part in proportion to the values, which is no chance."""
    differences, sums = (values - values.mean(axis=0) for values in (fine - coarse, fine + coarse))
    spread = np.square(sums).sum(axis=0)
    slope = np.sum(differences * sums, axis=0) / np.where(spread > 0, spread, 1)
    return np.square(differences - slope * sums * (len(sums) > 2)).sum(axis=0)


def _even_value(probe: Probe, norm: float) -> float:
    """The size of a probe if the atoms were spread evenly and nothing cancelled."""
    points = probe.grid.size / math.prod(probe.shape)
    return sum(
        points
        * np.abs(probe.cell_weight(term)).mean()
        * (norm / probe.grid.size) ** (len(term.create + term.annihilate) / 2)
        for term in probe.terms
    )


def standard_scales(
    modes: Modes, representation: Representation, watch_shape: bool, block: Block
) -> Iterator[tuple[str, np.ndarray]]:
    """For each standard record that decides the step, the scale (sample, probe) of its errors."""
    norms = block.each["overlap"].mean(axis=0)[:, :: modes.components + 1]
    total = norms.sum(axis=1, keepdims=True)
    floor = 0.02 * total  # a nearly empty component need not be known to the same fraction
    vacuum = representation.vacuum * modes.counts
    atoms = np.maximum(norms - vacuum, np.maximum(floor, vacuum))
    yield "overlap", np.sqrt(atoms[:, :, None] * atoms[:, None, :]).reshape(len(norms), -1)
    if not modes.dimensions:
        return
    moments = block.each["position"].mean(axis=0).reshape(*norms.shape, modes.dimensions, 2).sum(axis=1)
    centre, square = np.moveaxis(moments / np.where(total > 0, total, 1)[..., None], -1, 0)
    # A width errs by half as much as its square.
    lengths = np.stack([np.sqrt(np.maximum(square - centre**2, 0)), 2 * square], axis=-1)
    shape_scale = (atoms[:, :, None, None] * lengths[:, None]).reshape(len(norms), -1)
    yield "position", shape_scale * (1 if watch_shape else SLACK)
    # These two watch the fast modes, which hold too few atoms to show in the others.
    energy = block.each["mode_energy"].mean(axis=0).max(axis=0)
    yield "mode_energy", SLACK * np.maximum(energy, floor * np.median(modes.energies) / modes.mask[0].size)
    yield "shell", SLACK * np.maximum(block.each["shell"].mean(axis=0), 0 if representation.vacuum else floor)
