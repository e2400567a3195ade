"""What an observable asks evolution to keep, beyond the standard records."""

from collections.abc import Callable, Mapping
from dataclasses import astuple, dataclass, field
from typing import Any

from ...specs.experiment import Pulse
from .recording import Recording


@dataclass(frozen=True)
class Request:
    """Part of evolution's cache key, so it holds only what changes the record."""

    record: str  # the kind of record, which several kinds of observable may share
    # (request, modes, equation, representation) -> recordings, whose keys are endings for the name of the record.
    recorder: Callable[..., Mapping[str, Recording]] = field(compare=False)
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
        # Formulas do not compare with numbers, and go after them.
        values = astuple(self.readout) if self.readout else ()
        readout = [*values[:1], *((0, own) if isinstance(own, int | float) else (1, repr(own)) for own in values[1:])]
        products = self.components, self.axes, self.create, self.annihilate
        return self.record, *products, self.ordering, self.fingerprint, readout


def record_names(requests: tuple[Request, ...]) -> dict[Request, str]:
    """The number keeps these apart from each other and from the standard records."""
    return {request: f"{request.record}_{index}" for index, request in enumerate(requests)}
