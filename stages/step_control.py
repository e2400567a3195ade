"""Choosing the step, by running a few trajectories at a trial step and at half of it.

A fixed set of trajectories takes part, and the overlap matrix always steers. So the choice does not change when
trajectories are added, or observables that follow from that matrix.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from ..theory.modes import Modes
from .course import Course, Pace
from .legs import DivergenceError
from .records import Block
from .standard_records import STANDARD_NAMES

MARGIN = 0.7  # of the tolerance, aimed at when the step is shortened
SLACK = 10  # on the tolerance, for records that only guard against a gross fault
FORGIVEN = 0.01  # scatter up to this share of the spread from shot to shot; it falls only slowly with the step
SMALLEST_SCALE = 2.0**-12


def check_size(course: Course) -> int:
    """How many trajectories are rerun at half the step: more where they are cheap."""
    if not course.program.quantum:
        return 1
    return min(max(2 ** int(math.log2(2**14 / course.modes.mask.size)), 8), 256)


@dataclass(frozen=True)
class _Trial:
    pace: Pace
    error: float
    systematic: float  # what is left of the error after the scatter of so few trajectories


def choose_pace(
    course: Course, tolerance: float, watch_shape: bool, run_pair: Callable[[Pace], tuple[Block, Block]]
) -> tuple[Pace, list[str]]:
    """The pace, and a warning if no step met the tolerance."""
    longest = course.step_sizes(course.pace([limit.step for limit in course.limits]))
    scale, stalls = 1.0, 0
    best: _Trial | None = None
    while True:
        pace = course.pace([scale * step for step in longest])
        try:
            changes = _relative_changes(course, watch_shape, *run_pair(pace))
        except DivergenceError:
            if scale < 2.0**-6:
                raise
            scale /= 2
            continue
        trial = _Trial(pace, *(change / (1 - 2.0**-course.order) for change in changes))
        if trial.error <= tolerance:
            return pace, []
        if best is None or trial.error < 0.8 * best.error or trial.systematic < 0.5 * best.systematic > tolerance:
            best, stalls, most = trial, 0, 0.85
        else:
            # A large error may just be far from converged. A small one that stays is rounding, or chaos.
            stalls, most = stalls + (trial.systematic < 0.1 or scale < 2.0**-5), 0.5
        chaotic = stalls and scale < 0.3 and max(best.systematic, trial.systematic) <= tolerance
        if chaotic or stalls == 2 or scale < SMALLEST_SCALE:
            cause = "the motion is chaotic" if chaotic else "of rounding, or of a jump in a formula"
            return best.pace, [
                f"No step met numerics.tolerance: the relative change on halving it stays near {best.error:.1g}, "
                f"probably because {cause}. Read the step errors, or set numerics.step."
            ]
        least = 1 / 8 if trial.systematic > tolerance else 1 / 4
        scale *= float(np.clip((MARGIN * tolerance / trial.error) ** (1 / course.order), least, most))


def _relative_changes(course: Course, watch_shape: bool, coarse: Block, fine: Block) -> tuple[float, float]:
    """The largest change of a mean over its natural scale, and the largest that scatter does not explain."""
    scales = dict(_standard_scales(course.modes, course.program.quantum, watch_shape, fine))
    count, largest, systematic = fine.stop - fine.start, 0.0, 0.0
    for name, recording in course.recordings(course.program.first_system).items():
        if recording.function or (name in STANDARD_NAMES and name not in scales):
            continue
        if recording.pooled:
            mean, change = fine.means[name], fine.means[name] - coarse.means[name]
            spread = np.sqrt(fine.squares[name] / count)
            squares = fine.squares[name] + coarse.squares[name]  # as if the two runs were independent
        else:
            differences = fine.each[name] - coarse.each[name]
            mean, change = fine.each[name].mean(axis=0), differences.mean(axis=0)
            spread, squares = fine.each[name].std(axis=0), np.square(differences - change).sum(axis=0)
        scale = scales.get(name, np.abs(mean).max())
        scale = np.where(scale > 0, scale, np.inf)
        # Student's t at about 5e-4, since hundreds of means are compared.
        scatter = (3.5 + 20 / count) * np.sqrt(squares / (count * max(count - 1, 1)))
        largest = max(largest, float(np.max((np.abs(change) - np.minimum(scatter, FORGIVEN * spread)) / scale)))
        systematic = max(systematic, float(np.max((np.abs(change) - scatter) / scale)))
    return largest, systematic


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
