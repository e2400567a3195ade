"""Warnings about an observable's numbers."""

from dataclasses import dataclass

import numpy as np

from ...theory.basis.grids import along
from ...theory.observables.accumulators import Estimate


@dataclass(frozen=True)
class Clock:
    times: np.ndarray
    natural_units: bool
    between_samples: bool = False

    def at(self, sample: int | np.integer) -> str:
        return f"t = {self.times[sample]:.4g}" + ("" if self.natural_units else " s")

    def when(self, flagged: np.ndarray) -> str:
        """Words for the samples that are set."""
        first, count = self.at(flagged.argmax()), int(flagged.sum())
        if self.between_samples:
            return f"between samples, from {first}"
        return f"at {first}" if count == 1 else f"at {count} samples from {first}"


def listed(names: list[str]) -> str:
    return ", ".join(f"`{name}`" for name in names)


def value_warnings(name: str, estimate: Estimate, divisor_name: str, clock: Clock) -> list[str]:
    warnings = []
    if estimate.undefined.any():
        warnings.append(
            f"`{name}` has no meaning {clock.when(estimate.undefined)}: the {divisor_name} is zero within its error."
        )
    defined = ~along(estimate.undefined, 0, estimate.value.ndim) & (
        np.ones(estimate.value.shape) * estimate.weights > 0
    )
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
            "`sampling.trajectories` to tell chance from a failure of the method."
        )
    return warnings
