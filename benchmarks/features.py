"""wignerflow against itself: what features cost, and how time and memory scale."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from . import edits, experiments
from .contest import Size
from .experiments import Spec
from .outcome import Outcome
from .product import Product, python

RAMSEY_STEPS = 100  # in a sample interval
IMPORTS = "import wignerflow.cli.commands, wignerflow.pipeline"
REPEATS = 3  # of what takes about a second, where the least time is the fair one


@dataclass(frozen=True)
class Figure:
    subject: str
    value: float
    unit: str
    target: str = ""


class Features:
    def __init__(self, backend: str, size: Size, scratch: Path) -> None:
        self._product, self._size = Product(backend, scratch), size
        self.device = ""

    def figures(self) -> Iterator[Figure]:
        for group in (self._costs, self._spin_mixing, self._point_counts, self._scaling, self._default_run):
            yield from group()

    def _run(self, spec: Spec, steps: int = RAMSEY_STEPS) -> Outcome:
        outcome = self._product.run_warm(self._sized(spec), steps)
        self.device = outcome.device
        return outcome

    def _sized(self, spec: Spec) -> Spec:
        if self._size != "quick":
            return spec
        return edits.with_samples(edits.with_trajectories(spec, max(edits.trajectories(spec) // 16, 2)), 1)

    def _costs(self) -> Iterator[Figure]:
        plain = experiments.ramsey(4)
        driven = edits.changed(plain, "parameters", drive="20 Hz", rate="30 Hz", depth="50 Hz", size="10 um")
        features = {
            "A coupling": edits.changed(plain, "system", couplings={"a-b": {"rabi": "20 Hz"}}),
            "A time-dependent coupling": edits.changed(
                driven, "system", couplings={"a-b": {"rabi": "drive*cos(2*pi*rate*t)"}}
            ),
            "A moving potential": edits.changed(
                driven, "system", potential="depth*exp(-(z/size - sin(2*pi*rate*t))**2)"
            ),
            "A density profile at each sample": edits.changed(
                plain, "observables", profile={"kind": "density", "component": "a"}
            ),
        }
        seconds = self._run(plain).seconds
        for subject, spec in features.items():
            yield Figure(subject, self._run(spec).seconds / seconds, "x plain Ramsey")

    def _spin_mixing(self) -> Iterator[Figure]:
        repeats = 1 if self._size == "quick" else 5
        seconds = np.array(
            [[self._run(experiments.spinor(mixing)).seconds for mixing in (True, False)] for _ in range(repeats)]
        )
        yield Figure("A spin-1 gas", float(np.median(seconds[:, 0] / seconds[:, 1])), "x a mixture of three", "under 2")

    def _point_counts(self) -> Iterator[Figure]:
        prime, round_ = (self._run(experiments.ramsey(2, points=[8, 8, count])).seconds for count in (61, 64))
        yield Figure("8 x 8 x 61 points", prime / round_, "x 8 x 8 x 64")
        prime, round_ = (self._run(experiments.line(count, 256), 250).seconds for count in (1009, 1024))
        yield Figure("1009 points", prime / round_, "x 1024")

    def _scaling(self) -> Iterator[Figure]:
        few, many = (self._run(edits.with_trajectories(experiments.ramsey(1), count)) for count in (128, 1280))
        yield Figure("Ten times the trajectories: time", many.seconds / few.seconds, "x", "10")
        yield Figure("Ten times the trajectories: peak memory", many.peak_bytes / few.peak_bytes, "x", "1")
        counts = (1024, 10240)
        # A short duration keeps the same steps stable on the finer grid.
        small, large = (self._run(experiments.line(count, 128, 0.01), 250).seconds for count in counts)
        growth = counts[1] * math.log(counts[1]) / (counts[0] * math.log(counts[0]))
        yield Figure(f"Ten times the points ({counts[0]} to {counts[1]})", large / small / growth, "x n log n", "1")

    def _default_run(self) -> Iterator[Figure]:
        spec = self._sized(experiments.ramsey(100 if self._size == "full" else 10))
        name = f"Ramsey to {edits.samples(spec) * experiments.RAMSEY_INTERVAL:g} s"
        self._product.run(edits.with_samples(spec, 1))  # builds the kernels of the step check too
        default = self._product.run(spec)
        cached = min(self._product.command(spec).seconds for _ in range(REPEATS))
        imports = min(python(["-c", IMPORTS]).seconds for _ in range(REPEATS))
        steps = default.steps // edits.samples(spec)
        double = self._product.run_warm(spec, steps)
        single = self._product.run_warm(edits.changed(spec, "numerics", precision="single"), steps)
        added = 100 * (default.seconds / double.seconds - 1)
        yield Figure(f"{name}: choosing and checking the step ({default.steps} steps)", added, "% more", "under 30")
        yield Figure(f"{name}: peak memory", default.peak_bytes / 1e6, "MB", "under 1000")
        yield Figure(f"{name}: a fully cached run ({cached:.2f} s)", cached / imports, "x the imports", "about 1")
        yield Figure(f"{name}: single precision", double.seconds / single.seconds, "x as fast", "1.6")
        for observable in spec["observables"]:
            error = np.max(np.abs(single.values[observable] / double.values[observable] - 1))
            yield Figure(f"{name}: largest rounding error of single precision in {observable}", error, "relative")
