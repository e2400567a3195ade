"""Choosing the step, by running a few trajectories at a trial step and at half of it.

Noise and chaos make the two runs of a trajectory part at random, which hides a small bias. So the mean field, which has
no scatter, must meet the tolerance first, and the noisy trajectories must then show no significant error beyond it.
They are a fixed set, and the overlap matrix always counts, so the choice does not change when trajectories are added,
or observables that follow from that matrix.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from ...theory.basis.modes import Modes
from ...theory.equations.representation import Representation
from ...theory.observables.recording import Block
from ...theory.observables.standard_records import STANDARD_NAMES
from ...theory.statistics.probes import Probe
from ...theory.stepping.time_grid import TimeGrid
from .recorder import DivergenceError
from .records import error_factor
from .timeline import Timeline

FIRST_TRIAL = 0.8  # of the step limit
ENOUGH = 0.8  # of the tolerance, which leaves room for the error of the estimate
MARGIN = 0.7  # of the tolerance, aimed at when the step is shortened
SLACK = 10  # on the tolerance, for records that only guard against a gross fault
SMALLEST_SCALE = 2.0**-12
MANY_SAMPLES = 8  # two steps may agree by chance at a few samples, but not at this many
CHEAP_WORK = 2**22  # steps x values


@dataclass(frozen=True)
class Pilot:
    timeline: Timeline
    run: Callable[[TimeGrid], Block]


def check_splits(timeline: Timeline, grid: TimeGrid) -> tuple[int, ...]:
    """Into how many parts steps are cut to check them. A mean field gets a second opinion where chance may deceive."""
    needs_third = len(timeline.plan.times) <= MANY_SAMPLES or grid.total_steps * timeline.modes.size <= CHEAP_WORK
    return (2, 3) if needs_third and grid.total_steps and not timeline.representation.stochastic else (2,)


def given_time_grid(timeline: Timeline, step: float) -> tuple[TimeGrid, list[str]]:
    """Steps of at most `step`, and shorter ones across brief features. A warning if they are too long to trust."""
    bounds = [
        np.array([min(step, FIRST_TRIAL * own.feature_step) for own in segment]) for segment in timeline.intervals
    ]
    grid = timeline.time_grid(_favouring_brief(timeline, bounds))
    for segment, sizes in zip(timeline.intervals, grid.step_sizes, strict=True):
        for own, size in zip(segment, sizes, strict=True):
            if size > own.step:
                return grid, [
                    f"numerics.step is long: above {own.step:.2g}, {own.reason}, and the step check may miss it."
                ]
    return grid, []


def choose_time_grid(
    timeline: Timeline, pilots: list[Pilot], tolerance: float, watch_shape: bool
) -> tuple[TimeGrid, list[str]]:
    """One that satisfies each pilot in turn, and a warning if none did."""
    # A jump step's error in the vacuum is about the square of its loss, and the mean field cannot show it.
    bounds = [
        np.array([min(FIRST_TRIAL * own.step, math.sqrt(tolerance) * own.linear_jump_time) for own in segment])
        for segment in timeline.intervals
    ]
    longest = timeline.time_grid(_favouring_brief(timeline, bounds)).step_sizes

    def scaled(scale: float) -> TimeGrid:
        return timeline.time_grid([scale * steps for steps in longest])

    def error_of(pilot: Pilot, scale: float) -> float:
        grid, error = scaled(scale), 0.0
        coarse = pilot.run(grid)
        for split in check_splits(pilot.timeline, grid):
            if error <= ENOUGH * tolerance:
                change = _relative_change(pilot.timeline, watch_shape, coarse, pilot.run(replace(grid, split=split)))
                error = max(error, change * error_factor(split, timeline.order))
        return error

    scale, worst = 1.0, 0.0
    for pilot in pilots:
        scale, error = _refine(partial(error_of, pilot), scale, max(tolerance, worst), timeline.order)
        worst = max(worst, error)
    warning = (
        f"No step met numerics.tolerance: the relative change on halving it stays near {worst:.1g}. The cause may be "
        "chaos, rounding, or a sharp edge in a potential. Read the step errors, or set numerics.step."
    )
    return scaled(scale), [warning] * (worst > tolerance)


def _favouring_brief(timeline: Timeline, bounds: list[np.ndarray]) -> list[np.ndarray]:
    """Shortens the steps of brief features further, so that their errors do not force a finer step throughout.

    If n steps there and N elsewhere err alike, the least work at second order has them (N / n)^(1/3) times as fine.
    """
    grid = timeline.time_grid(bounds)
    rows = [row for segment in grid.segments for row in segment]
    brief = sum(row.steps for row in rows if row.is_brief)
    factor = min(1.0, (brief / max(grid.total_steps - brief, 1)) ** (1 / 3))
    flags = ([row.is_brief for row in segment] for segment in grid.segments)
    return [
        np.where(own, factor * sizes, bound) for own, sizes, bound in zip(flags, grid.step_sizes, bounds, strict=True)
    ]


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


def _relative_change(timeline: Timeline, watch_shape: bool, coarse: Block, fine: Block) -> float:
    """The largest change of a mean over its natural scale, less what the scatter of so few trajectories explains."""
    scales = dict(_standard_scales(timeline.modes, timeline.representation, watch_shape, fine))
    count, largest = fine.stop - fine.start, 0.0
    norm = fine.each["overlap"][:, 0, :: timeline.modes.components + 1].sum() / count
    for name, recording in timeline.recordings(timeline.plan.first_system).items():
        if recording.function or (name in STANDARD_NAMES and name not in scales):
            continue
        before, after = ((block.each | block.paired).get(name) for block in (coarse, fine))
        if before is None or after is None:
            mean, change = fine.means[name], fine.means[name] - coarse.means[name]
            squares = fine.squares[name] + coarse.squares[name]  # as if the two runs were independent
        else:
            mean, change, squares = after.mean(axis=0), (after - before).mean(axis=0), _random_squares(before, after)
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


def _standard_scales(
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
