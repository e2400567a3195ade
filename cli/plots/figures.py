"""What a figure is made of: panels of curves, and maps."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np


@dataclass(frozen=True)
class Selection:
    observables: Sequence[str] = ()
    variants: Sequence[str] = ()
    point: str | None = None
    sample: int = -1
    validity: bool = False
    fields: bool = False
    scale: str = "auto"  # of colours and of curves' values: auto, linear or log
    limits: tuple[float, float] | None = None
    is_frame: bool = False  # of an animation: profiles show `sample` alone


@dataclass(frozen=True)
class Curve:
    x: np.ndarray  # numbers, or text for categories
    y: np.ndarray
    low: np.ndarray
    high: np.ndarray
    family: str  # the variant and the part
    family_number: int  # the same in every panel
    step: str = ""  # its place in an ordered set, such as a sweep
    jumps: tuple[int, ...] = ()  # the points that it jumps to


@dataclass(frozen=True)
class Curves:
    title: str
    x_label: str
    y_label: str
    curves: list[Curve]
    steps: str = ""  # what the ordered set varies
    discrete: bool = False  # separate runs: points with error bars, not a band
    kind: str = ""  # of the observable, if this is its profile or its histogram
    now: float | None = None  # the time of an animation's frame


@dataclass(frozen=True)
class Map:
    title: str
    x_label: str
    y_label: str
    colour_label: str
    x: np.ndarray
    y: np.ndarray
    values: np.ndarray  # (x, y)
    errors: np.ndarray
    kind: str
    is_picture: bool  # whether its axes are alike, so that a circle must look like one
    neutral: float | None = None  # the value that means no effect, if it has one


Panel: TypeAlias = Curves | Map
