"""What evolution keeps at each sample."""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from ...specs.experiment import Pulse
from ..statistics.probes import Probe


@dataclass(frozen=True, eq=False)
class Recording:
    """One record: an array (trajectory, sample, probe, *kept axes), from probes that keep the same axes of one grid.

    With `function` instead of probes it is (trajectory, sample, *anything), made on the host from the mode amplitudes
    (trajectory, component, *shape). A `pooled` record keeps only its mean and spread over each block's trajectories.
    """

    probes: tuple[Probe, ...] = ()
    function: Callable[[np.ndarray], np.ndarray] | None = None
    readout: Pulse | None = None  # applied to a copy first, with noise from (0, 0, Stream.READOUT, trajectory)
    pooled: bool = False
    in_double: bool = True  # whether `function` needs that, in a run of single precision


@dataclass(frozen=True)
class Block:
    """The records of trajectories start .. stop - 1."""

    start: int
    stop: int
    each: dict[str, np.ndarray]  # (trajectory, sample, ...)
    means: dict[str, np.ndarray]  # pooled records, (sample, ...)
    squares: dict[str, np.ndarray]  # their sums of squared deviations from the mean
    paired: dict[str, np.ndarray] = field(default_factory=dict)  # like `each`, for pooled records of the step check
