"""Running a solvable problem, and comparing the result with what is known."""

import tempfile
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from typing import Any, Literal, NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from wignerflow.pipeline import run
from xarray import Dataset

SIGMAS = 4.5  # standard errors; one comparison in 150 000 strays further by chance


@dataclass(frozen=True)
class Known:
    """What `observable[index]` should be, the first index being the sample."""

    observable: str
    exact: ArrayLike
    index: Any = ...
    allowance: ArrayLike = 0.0  # for what is inexact besides sampling: time step, grid, or truncation
    exact_error: ArrayLike = 0.0  # the standard error of `exact`, where that is itself sampled
    sigmas: float = SIGMAS  # 0 where the allowance is the whole bound


class Reference(NamedTuple):
    kind: Literal["exact", "sampled", "approximate", "own start"]
    source: str  # how the known values were made


QUTIP = Reference("exact", "QuTiP's master equation in number states")


@dataclass(frozen=True)
class Problem:
    name: str
    reference: Reference
    spec: Mapping[str, Any]
    known: Callable[[Dataset], Iterable[Known]]


@dataclass(frozen=True)
class Comparison:
    """Of the element of an observable that comes closest to its bound, or furthest past it."""

    observable: str
    count: int
    exact: float
    computed: float
    stderr: float
    bound: float

    @property
    def deviation(self) -> float:
        return self.computed - self.exact

    @property
    def strain(self) -> float:
        """The deviation over its bound."""
        if self.deviation == 0:
            return 0.0
        return abs(self.deviation) / self.bound if self.bound > 0 and np.isfinite(self.deviation) else np.inf

    @property
    def agrees(self) -> bool:
        return abs(self.deviation) <= self.bound


def simulate(spec: Mapping[str, Any], backend: str, overrides: Mapping[str, Any] | None = None) -> Dataset:
    """In a cache of its own, since a shared one would hand one backend the other's results."""
    with tempfile.TemporaryDirectory() as cache:
        return run(spec, overrides=overrides or {}, backend=backend, cache=cache).dataset


def compare(data: Dataset, known: Known) -> Comparison:
    computed, stderr = (np.asarray(data[known.observable + suffix].values[known.index]) for suffix in ("", "_stderr"))
    exact = np.broadcast_to(known.exact, computed.shape)
    bound = known.sigmas * np.hypot(stderr, known.exact_error) + known.allowance
    with np.errstate(all="ignore"):
        strain = np.where(computed == exact, 0.0, np.abs(computed - exact) / bound)
    worst = np.argmax(strain)  # a NaN counts as the largest
    values = (float(np.ravel(array)[worst]) for array in (exact, computed, stderr, bound))
    return Comparison(known.observable, computed.size, *values)


def check(problem: Problem, backend: str, overrides: Mapping[str, Any] | None = None) -> list[Comparison]:
    data = simulate(problem.spec, backend, overrides)
    return [compare(data, known) for known in problem.known(data)]
