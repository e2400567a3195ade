"""Warnings about an observable's numbers."""

from dataclasses import dataclass

import numpy as np

from ...theory.statistics.significance import student_threshold
from .accumulators import Estimate, StepChange

NEGLIGIBLE = 0.3  # of the sampling error: a step error below this adds under 5% to the total


@dataclass(frozen=True)
class Clock:
    times: np.ndarray
    natural_units: bool

    def at(self, sample: int | np.integer) -> str:
        return f"t = {self.times[sample]:.4g}" + ("" if self.natural_units else " s")

    def when(self, flagged: np.ndarray) -> str:
        """Words for the samples that are set."""
        first, count = self.at(flagged.argmax()), int(flagged.sum())
        return f"at {first}" if count == 1 else f"at {count} samples from {first}"


def listed(names: list[str]) -> str:
    return ", ".join(f"`{name}`" for name in names)


def value_warnings(name: str, estimate: Estimate, divisor_name: str, clock: Clock) -> list[str]:
    warnings = []
    if estimate.undefined.any():
        warnings.append(
            f"`{name}` has no meaning {clock.when(estimate.undefined)}: the {divisor_name} is zero within its error."
        )
    defined = ~estimate.undefined
    if estimate.complete and not np.isfinite([estimate.value[defined], estimate.stderr[defined]]).all():
        warnings.append(f"`{name}` or its error overflows. Use fewer operators, double precision or natural units.")
    if estimate.negative.any():
        warnings.append(
            f"`{name}` is unphysical {clock.when(estimate.negative)}: a population or variance in it is significantly "
            "negative. The truncated Wigner method fails there; use fewer modes or more atoms."
        )
    elif estimate.unresolved.any():
        warnings.append(
            f"`{name}` has a negative variance {clock.when(estimate.unresolved)}, which no quantum state has. Raise "
            "`sampling.trajectories` to tell chance from a failure of the truncated Wigner method."
        )
    return warnings


def step_excess(estimate: Estimate, step: StepChange, factor: float, tolerance: float) -> float:
    """The largest step error over the observable's scale, among those that are past the tolerance and matter; or 0."""
    error = factor * np.abs(step.change)
    matters = error > np.fmax(tolerance * estimate.scale, NEGLIGIBLE * estimate.stderr)
    matters[estimate.undefined] = False
    if np.any(step.scatter[matters] > 0):
        matters &= np.abs(step.change) > student_threshold(error.size, step.count) * step.scatter
    return float(error[matters].max() / estimate.scale) if matters.any() and estimate.scale else 0.0


def step_warning(excesses: dict[str, float], tolerance: float, fixed_step: bool) -> list[str]:
    """One line for all the observables, since one change mends them all."""
    found = ", ".join(f"`{name}` ({excess:.2g})" for name, excess in excesses.items() if excess)
    mend = "Lower `numerics.step`" if fixed_step else "Set a smaller `numerics.step`, or lower `numerics.tolerance`"
    return [f"The relative step error exceeds the tolerance of {tolerance:g} in {found}. {mend}."] if found else []
