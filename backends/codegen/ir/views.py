"""Strided views of device buffers, indexed by integers or by C expressions."""

import math
import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

Index = int | str
Point = tuple[Index, ...]
ALL = slice(None)
_ACCESS_NOTE = re.compile(r"/\*@(.*?)\*/")


class Symbol(str):
    """C for an index that changes no faster than the loop at `depth`. Plain text counts as the innermost."""

    depth: float
    steps: Mapping[str, int]  # how far it moves with each loop's index

    @classmethod
    def of(cls, text: str, depth: float, steps: Mapping[str, int] | None = None) -> Self:
        symbol = cls(text)
        symbol.depth, symbol.steps = depth, steps or {}
        return symbol


class Gather(Symbol):
    """An index that stands for another entry of a table in each lane: entries[index, lane]."""

    entries: np.ndarray


def steps_of(index: Index) -> Mapping[str, int]:
    return getattr(index, "steps", {})


def depth_of(*indices: Index) -> float:
    return max((getattr(index, "depth", math.inf) for index in indices if isinstance(index, str)), default=-1)


def affine(*terms: tuple[Index, int]) -> Index:
    """The sum of index x stride, with its constants folded."""
    constant = sum(index * stride for index, stride in terms if isinstance(index, int))
    symbols = [
        index if stride == 1 else f"{stride} * {index if index.isidentifier() else f'({index})'}"
        for index, stride in terms
        if isinstance(index, str) and stride
    ]
    text = " + ".join([*symbols, str(constant)] if constant else symbols)
    steps: dict[str, int] = {}
    for index, stride in terms:
        for name, step in steps_of(index).items():
            steps[name] = steps.get(name, 0) + step * stride
    return Symbol.of(text, depth_of(*(index for index, stride in terms if stride)), steps) if symbols else constant


def strides_of(shape: Iterable[int], odd: bool = False) -> tuple[tuple[int, ...], int]:
    """C-order strides and the total size. Odd strides keep a line of a power-of-two grid off a single cache set."""
    strides, size = [], 1
    for length in reversed(list(shape)):
        if odd and length > 1 and size > 4 and size % 2 == 0:
            size += 1
        strides.append(size if length > 1 else 0)
        size *= length
    return tuple(reversed(strides)), size


def flat_index(point: Point, shape: Iterable[int]) -> Index:
    """Axes of length 1 broadcast."""
    return affine(*zip(point, strides_of(shape)[0], strict=True))


@dataclass(frozen=True)
class Array:
    buffer: str
    offset: Index
    shape: tuple[int, ...]
    strides: tuple[int, ...]

    def __getitem__(self, key: Index | slice | tuple[Index | slice, ...]) -> "Array":
        """Fixes the leading axes that are not given as ALL."""
        keys = key if isinstance(key, tuple) else (key,)
        keys += (ALL,) * (len(self.shape) - len(keys))
        fixed = [
            (index, stride) for index, stride in zip(keys, self.strides, strict=True) if not isinstance(index, slice)
        ]
        free = [axis for axis, index in enumerate(keys) if isinstance(index, slice)]
        return self._with_axes(free, affine((self.offset, 1), *fixed))

    def transposed(self, *axes: int) -> "Array":
        return self._with_axes(list(axes), self.offset)

    def at_last(self, index: Index) -> "Array":
        return self[(*[ALL] * (len(self.shape) - 1), index)]

    def part(self, index: Index, length: int) -> "Array":
        """Block number `index` of a line."""
        return self.view(self[affine((index, length))].offset, (length,), self.strides)

    def view(self, offset: Index, shape: tuple[int, ...] = (), strides: tuple[int, ...] = ()) -> "Array":
        return Array(self.buffer, offset, shape, strides)

    def __str__(self) -> str:
        """C for a single element, with a note of the access in a comment, which `split_accesses` reads."""
        assert not self.shape, "only a single element can be written as C"
        note = " ".join([self.buffer, *(f"{name}={step}" for name, step in steps_of(self.offset).items())])
        return f"{self.buffer}[{'IN_SCRATCH' if self.buffer == 'scratch' else 'AT'}({self.offset})/*@{note}*/]"

    def _with_axes(self, axes: list[int], offset: Index) -> "Array":
        return self.view(offset, tuple(self.shape[a] for a in axes), tuple(self.strides[a] for a in axes))


class Access(NamedTuple):
    """A read or a write of an element. A GPU orders its work-items by these."""

    buffer: str
    steps: Mapping[str, int]  # how many elements it moves with each loop's index


def split_accesses(lines: Iterable[str]) -> tuple[list[str], list[Access]]:
    """The lines of C without their notes, and the accesses that those tell of."""
    plain, accesses = [], []
    for line in lines:
        plain.append(_ACCESS_NOTE.sub("", line))
        for note in _ACCESS_NOTE.findall(line):
            buffer, *steps = note.split()
            accesses.append(Access(buffer, {name: int(step) for name, step in (pair.split("=") for pair in steps)}))
    return plain, accesses
