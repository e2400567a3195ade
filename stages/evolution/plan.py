"""The sequence and its records, whatever the step."""

from dataclasses import dataclass, replace
from fractions import Fraction
from functools import cached_property
from itertools import accumulate, pairwise

import numpy as np

from ...specs.canonical import digest
from ...specs.experiment import Evolve, SequenceItem, System
from ...theory.observables.request import Request

KEY_LENGTH = 24  # hexadecimal digits


@dataclass(frozen=True, eq=False)
class SegmentTimes:
    times: np.ndarray  # its start, its samples and its end
    spacings: np.ndarray  # between those, without the rounding of a difference


@dataclass(frozen=True)
class SequencePlan:
    sequence: tuple[SequenceItem, ...]
    first_system: System  # in force at the first sample
    representation: str
    requests: tuple[Request, ...]
    precision: str
    keep_fields: bool
    stepper: str = "auto"
    keeps_end: bool = False

    @cached_property
    def segments(self) -> list[Evolve]:
        return [item for item in self.sequence if isinstance(item, Evolve)]

    @cached_property
    def segment_times(self) -> list[SegmentTimes]:
        """Worked out in decimal, so that 30 samples in 0.6 s fall on the same bits as the first 30 of 31 in 0.62 s."""
        found, start = [], Fraction(0)
        for segment in self.segments:
            duration = Fraction(str(segment.duration))
            if isinstance(segment.samples, int):
                offsets = [duration * number / segment.samples for number in range(1, segment.samples)]
            else:
                offsets = [Fraction(str(time)) for time in segment.samples if time < segment.duration]
            times = [start, *(start + offset for offset in offsets), start + duration]
            found.append(SegmentTimes(np.array(times, float), np.array([b - a for a, b in pairwise(times)], float)))
            start += duration
        return found

    @cached_property
    def times(self) -> np.ndarray:
        """Of the samples."""
        pairs = zip(self.segments, self.segment_times, strict=True)
        return np.concatenate([[0.0], *(found.times[1 : 1 + segment.sample_count] for segment, found in pairs)])

    @cached_property
    def segment_keys(self) -> list[str]:
        """Each segment's is a hash of its parent's and of its own settings. That of a kept state adds the method."""
        root = digest((self.representation, self.requests, self.keep_fields))
        keys = accumulate(self.sequence, lambda parent, item: digest((parent, item)), initial=root)
        return [
            key[:KEY_LENGTH]
            for key, item in zip(list(keys)[1:], self.sequence, strict=True)
            if isinstance(item, Evolve)
        ]

    def without_trailing_instants(self) -> "SequencePlan":
        """Up to the end of the last segment."""
        ends = [number for number, item in enumerate(self.sequence, 1) if isinstance(item, Evolve)]
        return replace(self, sequence=self.sequence[: ends[-1]]) if ends else self
