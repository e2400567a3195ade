"""The longest step that can work at all, from the rates in a segment. Step control refines it from there.

Halving the step cannot find a fault that both steps share: a resonance, or a short pulse that both jump over.
"""

import math
from dataclasses import dataclass

import numpy as np

from ...specs.experiment import Expression
from ..basis.grids import Grid
from ..equations.dynamics import Dynamics
from ..errors import RunError
from ..expressions import evaluate, variables
from .time_steps import SPLIT_STEP, stepper

LOSS_PER_STEP = 0.02  # the fraction of an amplitude that one loss step may remove
MOST_STEPS_PER_LOSS = 25


@dataclass(frozen=True)
class StepLimit:
    step: float
    reason: str  # what goes wrong with a longer one
    loss_rate: float  # of an amplitude, at the peak density
    linear_loss_rate: float

    def steps_per_loss(self, step: float) -> int:
        """Fixed for every step within the limit, so that shortening the step shortens the loss step too."""
        if not self.loss_rate:
            return 1
        return max(1, int(min(LOSS_PER_STEP / (self.loss_rate * max(step, self.step)), MOST_STEPS_PER_LOSS)))


def step_limit(dynamics: Dynamics, amplitudes: np.ndarray, start: float, duration: float) -> StepLimit:
    """`amplitudes` is the initial mean field. Pulses may put all its atoms in any component."""
    modes, grid = dynamics.modes, dynamics.grid
    density = dynamics.densities(amplitudes).sum(axis=0) + 1
    peak = float(density.max())
    kinetic = float(np.ptp(modes.energies[modes.mask]))
    mean_field = float(np.abs(dynamics.interactions).max()) * peak
    moving = [_history(potential, grid, start, duration) for potential in dynamics.moving_potentials]
    rates = {"a time-dependent formula is not resolved": max(map(_variation, moving)) / duration}

    coupling_rate = rabi_total = 0.0
    for coupling in dynamics.couplings:
        rabi, phase = (_history(part, grid, start, duration) for part in (coupling.rabi, coupling.phase))
        j, k = coupling.between
        sweep = np.diff(phase, axis=0) * (len(phase) - 1) / duration if len(phase) > 1 else 0.0
        detuning = np.abs(dynamics.offsets[j] - dynamics.offsets[k] - sweep).max()
        rabi_total += np.abs(rabi).max()
        coupling_rate = max(coupling_rate, rabi_total + detuning + mean_field / 4, _variation(rabi) / duration)
    rates["a coupling is not resolved"] = coupling_rate

    if stepper(dynamics) is SPLIT_STEP:
        rates["the split-step method resonates"] = (kinetic + mean_field) / math.pi if modes.dimensions else 0.0
    else:
        local = max(
            np.abs(potential + strength * density - dynamics.frame).max() + np.abs(history).max()
            for potential, history, strength in zip(
                dynamics.potentials, moving, dynamics.interactions.diagonal(), strict=True
            )
        )
        rates["the Runge-Kutta method damps the fast modes"] = max(local / 1.5, kinetic / math.pi if local else 0.0)

    loss_rates = np.zeros(modes.components)
    for decay in dynamics.decays:
        loss_rates[decay.component] += np.max(np.abs(decay.rate) * density ** sum(decay.densities))
    rates["the loss is not resolved"] = 4 * loss_rates.max()

    reason = max(rates, key=rates.__getitem__)
    # Rounded, so that ground states from different backends give the same steps.
    fastest, loss_rate = (float(f"{rate:.3g}") for rate in (rates[reason], loss_rates.max()))
    linear = max(
        (float(np.abs(decay.rate).max()) for decay in dynamics.decays if not any(decay.densities)), default=0.0
    )
    return StepLimit(1 / fastest if fastest else math.inf, reason, loss_rate, linear)


def _history(expression: Expression, grid: Grid, start: float, duration: float) -> np.ndarray:
    """Values (time, point) at many times and a scatter of points; one row if it does not depend on time."""
    names = variables(expression)
    spatial = bool(names - {"t"})
    count = 1 if "t" not in names else 4096 if spatial else 2**17
    golden = np.arange(256 if count > 1 else 4096) * (math.sqrt(5) - 1) / 2 % 1
    chosen = np.unravel_index((golden * grid.size).astype(int), grid.shape) if spatial else ()
    points = [nodes[indices] for nodes, indices in zip(grid.nodes, chosen, strict=False)]
    times = start + duration * (np.arange(count)[:, None] + 0.5) / count
    values = np.atleast_2d(evaluate(expression, points, times))
    if not np.isfinite(values).all():
        raise RunError("A potential or coupling is not finite at some place and time. Mend its formula.")
    return values


def _variation(history: np.ndarray) -> float:
    """How many steps the history needs: two for each time that its fastest change would cross its range."""
    span = np.ptp(history, axis=0).max()
    if not span:
        return 0.0
    fastest = np.abs(np.diff(history, axis=0)).max() / span
    if fastest < 0.25:
        return float(2 * fastest * len(history))
    # No step resolves a jump. It is enough to see the level that it jumps to, however brief.
    away = np.sum(np.abs(history - np.median(history, axis=0)) > span / 4, axis=0).max()
    return float(16 * len(history) / max(away, 16))
