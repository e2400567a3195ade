"""What the operations of a sequence stand for in a basis: equations, pulses and records, each worked out once."""

import math
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache, partial
from typing import NamedTuple

import numpy as np

from ...specs.canonical import digest
from ...specs.experiment import Imprint, Pulse, System, variables
from ...theory.basis.modes import Modes
from ...theory.equations.doubled_dynamics import doubled_dynamics, two_copies
from ...theory.equations.dynamics import Dynamics, derive_dynamics
from ...theory.equations.master_equation import MasterEquation
from ...theory.equations.representation import Representation
from ...theory.observables.recording import Recording
from ...theory.observables.registry import recordings
from ...theory.observables.request import Request
from ...theory.observables.standard_records import field_recording, standard_recordings
from ...theory.random import Stream
from ...theory.sampling.distribution import Distribution
from ...theory.sampling.doubling import doubled_distribution
from ...theory.statistics.probes import Probe
from ...theory.statistics.tails import tail_probe
from ...theory.stepping.imprints import InstantOperation, imprint_operation
from ...theory.stepping.pulses import pulse_operation
from ...theory.stepping.steppers import NONLOCAL_SPLIT_STEP, SPLIT_STEP, stepper

KEPT_VALUES = 2**22  # amplitudes x systems whose equations stay in memory


@dataclass(frozen=True)
class Regime:
    """A system, with as much of when it is in force as its equations depend on."""

    system: System
    period: tuple[float, float] = (0.0, 0.0)
    horizon: float = 0.0  # the time for which a positive-P gauge is tuned

    @cached_property
    def digest(self) -> str:
        return digest(self.system)

    def __hash__(self) -> int:
        return hash((self.digest, self.period, self.horizon))


class Readings(NamedTuple):
    """What is recorded beyond the standard records."""

    requests: tuple[Request, ...]
    keep_fields: bool
    for_checks: bool = False  # of a mean field that goes with noisy trajectories, and need not measure their noise


class MasterEquations:
    """Those of any regime. All representations share them."""

    def __init__(self, modes: Modes, is_doubled: bool) -> None:
        self.modes, self._is_doubled, self.kept = modes, is_doubled, max(8, KEPT_VALUES // modes.size)
        self.of = lru_cache(self.kept)(lambda regime: MasterEquation.of(modes, regime.system, regime.period))
        self._timeless = lru_cache(None)(Regime)

    def regime(self, system: System, start: float, stop: float) -> Regime:
        """Of a segment. It depends on no later one, and on its own end as little as it can."""
        regime = self._timeless(system)
        is_lattice = self.modes.dimensions and not self.modes.projected
        if self.is_moving(regime) and (self._is_doubled or not is_lattice):
            regime = replace(regime, period=(start, stop))
        if self._is_doubled:
            # A gauge that is tuned for a time within a root of two adds a few percent to the variance.
            regime = replace(regime, horizon=2.0 ** round(math.log2(stop or 1.0)))
        return regime

    def is_moving(self, regime: Regime) -> bool:
        return any("t" in variables(formula) for formula in self.of(regime).formulas)


class Equations:
    """In one representation, and for one choice of `Dynamics.splits`."""

    def __init__(
        self,
        master: MasterEquations,
        representation: Representation,
        distribution: Distribution,
        readings: Readings,
        splits: bool | None,
    ) -> None:
        self.master, self.modes, self.representation = master, master.modes, representation
        self.distribution, self.readings, self.splits = distribution, readings, splits
        # What a backend holds, and draws from.
        self.stepped_modes, self.start = self.modes, distribution
        if representation.is_doubled:
            self.stepped_modes, self.start = self.modes.doubled, doubled_distribution(distribution)
        self._copies = range(0, self.stepped_modes.components, self.modes.components)  # where each begins
        kept, modes = master.kept, self.stepped_modes
        self.dynamics, self.recordings = lru_cache(kept)(self._dynamics), lru_cache(kept)(self._recordings)
        self._pulse = lru_cache(2 * kept)(partial(pulse_operation, modes, representation=representation))
        self._imprint = lru_cache(kept)(partial(imprint_operation, modes, representation=representation))

    @cached_property
    def standard(self) -> dict[str, Recording]:
        return standard_recordings(self.modes)

    @cached_property
    def tail_probe(self) -> Probe:
        return tail_probe(self.modes)

    def signature(self, regime: Regime) -> str:
        """Equal for regimes that give the same steps and records: all that their periods can change."""
        if self.representation.is_doubled:
            return f"{regime.digest} {regime.period} {regime.horizon}"
        dynamics = self.dynamics(regime)
        return f"{regime.digest} {dynamics.grid.shape} {dynamics.frame}"

    def instants(self, item: Pulse | Imprint, event: int, time: float) -> list[InstantOperation]:
        """One for each copy of the fields."""
        if isinstance(item, Pulse):
            return self._pulses(item, Stream.PULSE, event, time)
        imprints = (replace(item, component=first + item.component) for first in self._copies)
        return [self._imprint(imprint, event, time=time) for imprint in imprints]

    def readouts(self, pulse: Pulse | None, time: float) -> list[InstantOperation]:
        return self._pulses(pulse, Stream.READOUT, 0, time) if pulse else []

    def _pulses(self, pulse: Pulse, stream: Stream, event: int, time: float) -> list[InstantOperation]:
        j, k = pulse.between
        copies = (replace(pulse, between=(first + j, first + k)) for first in self._copies)
        return [self._pulse(copy, stream, event, time=time if "t" in pulse.variables else 0.0) for copy in copies]

    def _dynamics(self, regime: Regime) -> Dynamics:
        equation = self.master.of(regime)
        if self.representation.is_doubled:
            # Rounded, so that ground states from different backends give the same gauge.
            density = float(f"{np.sum(np.abs(equation.grid.fields(self.distribution.mean)) ** 2, axis=0).max():.3g}")
            doubled = MasterEquation.of(self.stepped_modes, two_copies(regime.system), regime.period)
            dynamics = doubled_dynamics(doubled, density, regime.horizon).for_stepper(self.splits)
        else:
            dynamics = derive_dynamics(equation, self.representation).for_stepper(self.splits)
        if stepper(dynamics) in (SPLIT_STEP, NONLOCAL_SPLIT_STEP):
            return dynamics
        return dynamics.in_frame_of(self.start.mean, *regime.period)

    @cached_property
    def _fields(self) -> dict[str, Recording]:
        return {"fields": field_recording(self.modes)} if self.readings.keep_fields else {}

    def _recordings(self, regime: Regime) -> dict[str, Recording]:
        requests, _, for_checks = self.readings
        asked = recordings(requests, self.master.of(regime), self.representation, self.distribution.mean, for_checks)
        return self.standard | self._fields | asked
