"""Observables: what evolution must record for each, and how it follows from those records."""

from dataclasses import replace

from ...specs.experiment import Experiment, System
from ..basis.modes import Modes
from .kinds import KINDS, RECORDERS
from .recording import Recording
from .request import Request, record_names

__all__ = ["Request", "recordings", "requests"]


def requests(experiment: Experiment) -> tuple[Request, ...]:
    """What the observables need beyond the standard records, whatever their names and order."""
    wanted = (KINDS[observable.kind].request(observable, experiment.basis) for observable in experiment.observables)
    return tuple(sorted({request for request in wanted if request}, key=lambda request: request.sort_key))


def recordings(requests: tuple[Request, ...], modes: Modes, system: System, wigner: bool) -> dict[str, Recording]:
    """How to make those records while `system` is in force. Their names and shapes do not depend on it."""
    made: dict[str, Recording] = {}
    for request, name in record_names(requests).items():
        parts = RECORDERS[request.record](request, modes, system, wigner and request.ordering == "normal")
        made |= {name + ending: replace(part, readout=request.readout) for ending, part in parts.items()}
    return made
