"""Choosing the step, by running a few trajectories at a trial step and at half of it.

Loss noise and chaos make the two runs of a trajectory part at random, which hides a small bias. So the mean field,
which has no scatter, must meet the tolerance first, and the noisy trajectories must then show no significant error
beyond it. They are a fixed set, and the overlap matrix always steers, so the choice does not change when trajectories
are added, or observables that follow from that matrix.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial

import numpy as np

from ...theory.basis.modes import Modes
from ...theory.observables.standard_records import STANDARD_NAMES
from ...theory.statistics.probes import Probe
from .propagation import DivergenceError
from .records import Block
from .timeline import Course, Pace

FEWEST_CHECKED = 8
FIRST_TRIAL = 0.8  # of the step limit
ENOUGH = 0.8  # of the tolerance, which leaves room for the error of the estimate
MARGIN = 0.7  # of the tolerance, aimed at when the step is shortened
SLACK = 10  # on the tolerance, for records that only guard against a gross fault
SMALLEST_SCALE = 2.0**-12


@dataclass(frozen=True)
class Pilot:
    course: Course
    run_pair: Callable[[Pace], tuple[Block, Block]]  # at a pace, and at that pace halved


def check_size(course: Course) -> int:
    """How many trajectories are rerun at half the step: more where they are cheap."""
    if not course.program.quantum:
        return 1
    return min(max(2 ** int(math.log2(2**14 / course.modes.mask.size)), FEWEST_CHECKED), 256)


def choose_pace(course: Course, pilots: list[Pilot], tolerance: float, watch_shape: bool) -> tuple[Pace, list[str]]:
    """A pace that satisfies each pilot in turn, and a warning if none did."""
    # A loss step's error in the vacuum is about the square of its loss, and the mean field cannot show it.
    bounds = [
        min(
            FIRST_TRIAL * limit.step,
            math.sqrt(tolerance) / limit.linear_loss_rate if limit.linear_loss_rate else math.inf,
        )
        for limit in course.limits
    ]
    longest = course.step_sizes(course.pace(bounds))

    def pace(scale: float) -> Pace:
        return course.pace([scale * step for step in longest])

    def error_of(pilot: Pilot, scale: float) -> float:
        return _relative_change(pilot.course, watch_shape, *pilot.run_pair(pace(scale))) / (1 - 2.0**-course.order)

    scale, worst = 1.0, 0.0
    for pilot in pilots:
        scale, error = _refine(partial(error_of, pilot), scale, max(tolerance, worst), course.order)
        worst = max(worst, error)
    warning = (
        f"No step met numerics.tolerance: the relative change on halving it stays near {worst:.1g}. The cause may be "
        "chaos, rounding, or a jump in a formula. Read the step errors, or set numerics.step."
    )
    return pace(scale), [warning] * (worst > tolerance)


def _refine(error_at: Callable[[float], float], scale: float, tolerance: float, order: int) -> tuple[float, float]:
    """The scale of the steps that meets the tolerance or, if the error stops falling, the first near its floor."""
    errors: dict[float, float] = {}
    while True:
        try:
            error = errors[scale] = error_at(scale)
        except DivergenceError:
            if scale < 2.0**-6:
                raise
            scale /= 2
            continue
        if error <= ENOUGH * tolerance:
            return scale, error
        coarser = min((other for other in errors if other >= 2 * scale), default=None)
        stalled = coarser is not None and error > errors[coarser] * math.sqrt(scale / coarser)
        # A large error may just be far from converged.
        if (stalled and (error < 0.01 or scale < 1 / 16)) or scale < SMALLEST_SCALE:
            return next(item for item in errors.items() if item[1] <= 1.5 * min(errors.values()))
        # It may also be a resonance, which ends abruptly. After one miss, move far enough to show a stall.
        least, most = 1 / 2 if error > 0.05 else 1 / 4, 0.85 if len(errors) == 1 else 0.6
        scale *= float(np.clip((MARGIN * tolerance / error) ** (1 / order), least, most))


def _relative_change(course: Course, watch_shape: bool, coarse: Block, fine: Block) -> float:
    """The largest change of a mean over its natural scale, less what the scatter of so few trajectories explains."""
    scales = dict(_standard_scales(course.modes, course.program.quantum, watch_shape, fine))
    count, largest = fine.stop - fine.start, 0.0
    norm = fine.each["overlap"][:, 0, :: course.modes.components + 1].sum() / count
    for name, recording in course.recordings(course.program.first_system).items():
        if recording.function or (name in STANDARD_NAMES and name not in scales):
            continue
        if recording.pooled:
            mean, change = fine.means[name], fine.means[name] - coarse.means[name]
            squares = fine.squares[name] + coarse.squares[name]  # as if the two runs were independent
        else:
            mean, change = fine.each[name].mean(axis=0), (fine.each[name] - coarse.each[name]).mean(axis=0)
            squares = _random_squares(coarse.each[name], fine.each[name])
        # A record that vanishes by symmetry holds only rounding, which no step improves.
        scale = scales.get(name, max(np.abs(mean).max(), *(1e-4 * _even_value(p, norm) for p in recording.probes)))
        # Student's t at about 1e-3, since hundreds of means are compared.
        scatter = (3.5 + 20 / count) * np.sqrt(squares / (count * max(count - 2, 1)))
        largest = max(largest, float(np.max((np.abs(change) - scatter) / np.where(scale > 0, scale, np.inf))))
    return largest


def _random_squares(coarse: np.ndarray, fine: np.ndarray) -> np.ndarray:
    """The sum of squares of the differences, without the part in proportion to the values, which is no chance."""
    differences, sums = (values - values.mean(axis=0) for values in (fine - coarse, fine + coarse))
    spread = np.square(sums).sum(axis=0)
    slope = np.sum(differences * sums, axis=0) / np.where(spread > 0, spread, 1)
    return np.square(differences - slope * sums).sum(axis=0)


def _even_value(probe: Probe, norm: float) -> float:
    """The size of a probe if the atoms were spread evenly and nothing cancelled."""
    points = probe.grid.size / math.prod(probe.shape)
    return sum(
        points
        * np.abs(probe.cell_weight(term)).mean()
        * (norm / probe.grid.size) ** (len(term.create + term.annihilate) / 2)
        for term in probe.terms
    )


def _standard_scales(modes: Modes, quantum: bool, watch_shape: bool, block: Block) -> Iterator[tuple[str, np.ndarray]]:
    """For each standard record that steers the step, the scale (sample, probe) of its errors."""
    norms = block.each["overlap"].mean(axis=0)[:, :: modes.components + 1]
    total = norms.sum(axis=1, keepdims=True)
    floor = 0.02 * total  # a nearly empty component need not be known to the same fraction
    vacuum = quantum * modes.counts / 2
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
    yield "shell", SLACK * np.maximum(block.each["shell"].mean(axis=0), 0 if quantum else floor)
