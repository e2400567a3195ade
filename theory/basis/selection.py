"""From a spec's `basis`, or a stored one, to its object."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from ...specs.experiment import Basis
from ..arrays import Arrays
from .modes import Modes
from .oscillator import Oscillator
from .plane_waves import PlaneWaves, SingleMode

_CLASSES: dict[str, type[Modes]] = {own.kind: own for own in (PlaneWaves, Oscillator, SingleMode)}
_GEOMETRY = ("masses", "points", "box", "frequencies", "centers", "projected")


def select_modes(basis: Basis) -> Modes:
    """The modes of `basis` that lie within each component's cut-off."""
    # The margin keeps a level that lies exactly at the cut-off, whatever the rounding.
    limits = np.array([np.inf if cutoff is None else cutoff * (1 + 1e-9) for cutoff in basis.cutoffs])
    return _CLASSES[basis.kind](
        masses=np.array(basis.masses),
        points=np.array(basis.shape, dtype=int),
        box=np.array(basis.box),
        frequencies=np.array([trap.frequencies for trap in basis.traps]),
        centers=np.array([trap.center for trap in basis.traps]),
        projected=bool(basis.traps) or bool(np.isfinite(limits).any()),
        limits=limits,
    )


def stored_form(modes: Modes, arrays: Arrays) -> dict[str, Any]:
    geometry = {name: getattr(modes, name) for name in ("kind", *_GEOMETRY)}
    return geometry | modes.tabulate(arrays) | {"counts": np.array(modes.counts)}


def read_modes(stored: Mapping[str, Any]) -> Modes:
    """The inverse of `stored_form`. Tables that an earlier release did not store are worked out when needed."""
    limits = np.full(len(stored["masses"]), np.nan)
    return _CLASSES[stored["kind"]](**{name: stored[name] for name in _GEOMETRY}, limits=limits, tables=stored)
