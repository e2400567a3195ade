"""What an observable asks evolution to keep, beyond the standard records."""

from collections.abc import Callable
from dataclasses import astuple, dataclass, field
from typing import Any

import numpy as np

from ...specs.experiment import Pulse
from ..basis.grids import Grid
from ..basis.modes import Modes


@dataclass(frozen=True)
class Request:
    """Part of evolution's cache key, so it holds only what changes the record."""

    record: str  # the kind of record, which several kinds of observable may share
    components: tuple[int, ...] = ()
    axes: tuple[int, ...] = ()  # those integrated over
    create: tuple[int, ...] = ()
    annihilate: tuple[int, ...] = ()
    ordering: str = "normal"
    fingerprint: str = ""
    readout: Pulse | None = None
    function: Callable[..., Any] | None = field(default=None, compare=False)

    @property
    def sort_key(self) -> tuple[Any, ...]:
        readout = astuple(self.readout) if self.readout else ()
        products = self.components, self.axes, self.create, self.annihilate
        return self.record, *products, self.ordering, self.fingerprint, readout


def record_names(requests: tuple[Request, ...]) -> dict[Request, str]:
    """The number keeps these apart from each other and from the standard records."""
    return {request: f"{request.record}_{index}" for index, request in enumerate(requests)}


def vacuum_densities(modes: Modes, grid: Grid, corrected: bool) -> list[np.ndarray]:
    """Each component's d, or zeros where there is no ordering correction to make."""
    if corrected:
        return [modes.vacuum_density(grid, j) for j in range(modes.components)]
    return [np.zeros((1,) * modes.dimensions)] * modes.components
