"""Steps past the split-step resonance, for a large field: in the run that checks it, or in its own too."""

from dataclasses import replace

import numpy as np

from ...theory.stepping.steppers import SPLIT_STEP
from ...theory.stepping.time_grid import TimeGrid
from ...theory.stepping.time_steps import LARGE_FIELD
from .timeline import MANY_SAMPLES, SequencePlan, Timeline

FEWEST_STRETCHED = 5  # steps in an interval: with fewer, a whole number of them is too far from a root of two
RESONANT_MODES = 0.01  # the fraction that a noisy field may have past the resonance
MOST_PAIR_HEATING = 2.0  # in tolerances


def weak_resonance_scale(timeline: Timeline, tolerance: float) -> float:
    """By what factor the steps of a noisy field may well pass the limit. The run at half of them has the last word.

    The fastest modes of a lattice lie in its corners, and are few. The interaction U makes false pairs in them, which
    by the golden rule add a fraction of about time x mean(U^2) / (the highest energy) to the vacuum's energy. So
    the check must compare every record, and none may single out those modes.
    """
    if timeline.representation.is_doubled or timeline.has_shapes or timeline.steppers != [SPLIT_STEP]:
        return 1.0
    plan = timeline.plan
    if _shows_fast_modes(plan) or not all(own.is_plain for own in timeline.recordings(plan.first_system).values()):
        return 1.0
    parts = list(zip(plan.segments, timeline.limits, strict=True))
    pairs = sum(segment.duration * limits.squared_interaction for segment, limits in parts)
    if pairs > MOST_PAIR_HEATING * tolerance * np.ptp(timeline.modes.energies):
        return 1.0
    scale = min(limits.room_past_resonance for _, limits in parts)
    for system, interaction in {(segment.system, limits.interaction) for segment, limits in parts}:
        energies = timeline.dynamics(system).equation.energies
        turns = energies - energies.min() + interaction
        scale = min(scale, turns.max() / max(np.quantile(turns, 1 - RESONANT_MODES), 1e-300))
    return max(float(scale), 1.0)


def may_stretch(timeline: Timeline, grid: TimeGrid) -> bool:
    """Whether longer steps, which cost a third as much as halved ones, are fit to check this grid.

    The error must go as the square of the step, which sharp shapes spoil, and jump steps would not stretch with
    the others. Noise would resonate in the fast modes, and overstate the error many times.
    """
    if timeline.representation.stochastic or timeline.modes.size < LARGE_FIELD or timeline.has_shapes:
        return False
    has_jumps = any(own.system.jumps for own in timeline.plan.segments)
    if has_jumps or timeline.steppers != [SPLIT_STEP] or len(timeline.plan.times) <= MANY_SAMPLES:
        return False
    longer = grid.stretched()
    has_enough = all(row.steps >= FEWEST_STRETCHED for rows in longer.segments for row in rows)
    return has_enough and _has_room(timeline, longer)


def with_caps(timeline: Timeline, grid: TimeGrid) -> TimeGrid | None:
    """That grid past the resonance, if a result may be taken from it.

    Nothing may show the fast modes, nor be able to feed them: a drive, or the energy of an exchange of atoms, could be
    resonant with their true energies and not with the capped ones. Both runs would then be wrong alike.
    """
    plan, capped = timeline.plan, replace(grid, is_capped=True)
    if _shows_fast_modes(plan):
        return None
    dynamics = timeline.dynamics(plan.first_system)
    if dynamics.couplings or dynamics.mixing or not timeline.is_steady:
        return None
    return capped if may_stretch(timeline, capped) and _has_room(timeline, capped) else None


def _shows_fast_modes(plan: SequencePlan) -> bool:
    in_momentum = any(("space", "momentum") in own.arguments for own in plan.requests)
    return plan.keep_fields or plan.shows_modes or in_momentum


def _has_room(timeline: Timeline, grid: TimeGrid) -> bool:
    """Whether the caps are far enough from the atoms."""
    return all(
        timeline.energy_caps(grid, segment, row) is not None
        for segment, rows in enumerate(grid.segments)
        for row in rows
    )
