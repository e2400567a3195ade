"""Strided views of device buffers, indexed by integers or by C expressions."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import TypeVar

import numpy as np

Index = int | str
Point = tuple[Index, ...]
ALL = slice(None)
Own = TypeVar("Own", bound="Symbol")


class Symbol(str):
    """C for an index that changes no faster than the loop at `depth`. Plain text counts as the innermost."""

    depth: float
    steps: Mapping[str, int]  # how far it moves with each loop's index

    @classmethod
    def of(cls: type[Own], text: str, depth: float, steps: Mapping[str, int] | None = None) -> Own:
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
    text = " + ".join(symbols + [str(constant)] * bool(constant))
    steps: dict[str, int] = {}
    for index, stride in terms:
        for name, step in steps_of(index).items():
            steps[name] = steps.get(name, 0) + step * stride
    return Symbol.of(text, depth_of(*(index for index, stride in terms if stride)), steps) if symbols else constant


def strides_of(shape: Iterable[int], odd: bool = False) -> tuple[tuple[int, ...], int]:
    """C-order strides and the total size. Odd strides keep a line of a power-of-two grid off a single cache set."""
    strides, size = [], 1
    for length in reversed(list(shape)):
        size += odd and length > 1 and size > 4 and size % 2 == 0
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
    # The routine's list of the elements that its next block of code names, by which a GPU orders its work-items.
    accesses: list["Array"] = field(compare=False, repr=False)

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
        return Array(self.buffer, offset, shape, strides, self.accesses)

    def __str__(self) -> str:
        assert not self.shape, "only a single element can be written as C"
        self.accesses.append(self)
        return f"{self.buffer}[{'IN_SCRATCH' if self.buffer == 'scratch' else 'AT'}({self.offset})]"

    def _with_axes(self, axes: list[int], offset: Index) -> "Array":
        return self.view(offset, tuple(self.shape[a] for a in axes), tuple(self.strides[a] for a in axes))
