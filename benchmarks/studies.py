"""What a study gains from the segments that its sequences have in common. Each time is that of a whole command."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np

from . import edits, experiments
from .contest import Size
from .experiments import SPLIT, Spec
from .outcome import Figure
from .product import Product


def _ramsey(size: Size, *sequence: Spec) -> Spec:
    spec = experiments.ramsey() | {"sequence": [SPLIT, *sequence]}
    return edits.with_trajectories(spec, 8) if size == "quick" else spec


def _hold(milliseconds: float, samples: int) -> Spec:
    return {"evolve": {"duration": f"{milliseconds} ms", "samples": samples}}


def figures(backend: str, size: Size, repeats: int, scratch: Path) -> Iterator[Figure]:
    product = Product(backend, scratch)

    def seconds(spec: Spec, *flags: str, after: Spec | None = None) -> float:
        product.forget_stages()
        if after:
            product.command(after)
        return product.command(spec, *flags).seconds

    def ratios(spec: Spec, base: Spec, *base_flags: str, after: Spec | None = None) -> np.ndarray:
        return np.array([seconds(spec, after=after) / seconds(base, *base_flags) for _ in range(repeats)])

    fringe = _ramsey(size, _hold(300, 15), SPLIT, _hold(1, 1))
    seconds(fringe)  # builds the kernels
    swept = fringe | {"sweep": {"sequence.2.pulse.phase": [f"{45 * n} deg" for n in range(8)]}}
    yield Figure("Eight phases of a closing pulse after 300 ms", ratios(swept, fringe), "x one")
    for subject, (before, after) in {
        "5 ms appended to 600 ms": ([_hold(600, 30)], [_hold(600, 30), _hold(5, 1)]),
        "600 ms lengthened to 620, with one more sample": ([_hold(600, 30)], [_hold(620, 31)]),
        "600 ms lengthened to 620, sampled at its end": ([_hold(600, 1)], [_hold(620, 1)]),
    }.items():
        longer = _ramsey(size, *after)
        yield Figure(subject, ratios(longer, longer, after=_ramsey(size, *before)), "x a fresh run")
    example = _ramsey(size, _hold(1300, 100))
    yield Figure("The Ramsey example with its states kept", ratios(example, example, "--keep-states=0"), "x with none")
