"""The workloads: what each runs, to what accuracy, and each contestant's step count and target."""

from dataclasses import dataclass

from . import experiments
from .experiments import Spec

PRODUCT = {"opencl": ("opencl", "double"), "single": ("opencl", "single"), "cpu": ("cpu", "double")}
LABELS = {
    "opencl": "wignerflow opencl",
    "single": "wignerflow opencl, single",
    "cpu": "wignerflow cpu",
    "split_step": "XMDS2 split-step",
    "rk4": "XMDS2 RK4",
    "tuned_rk4": "XMDS2 tuned RK4",
}


@dataclass(frozen=True)
class Contestant:
    name: str  # a key of LABELS
    steps: int  # in a sample interval: the coarsest rung that is accurate enough; see docs/speed.md
    target: float | None = None  # the least ratio of the times of `pair`
    trajectory_share: float = 1.0  # what it runs without --full; its time is scaled up linearly
    duration_share: float = 1.0
    # Empty when it takes the steps of the contestant with the same scheme. With slow losses wignerflow does, because
    # only the XMDS2 scripts can hold the loss noise fixed while the step changes.
    ladder: tuple[int, ...] = ()

    @property
    def pair(self) -> tuple[str, str]:
        """The one that should be slower, and the one that should be faster."""
        return {"single": ("opencl", "single"), "cpu": ("split_step", "cpu")}.get(self.name, (self.name, "opencl"))


@dataclass(frozen=True)
class Workload:
    spec: Spec
    measures: tuple[str, ...]  # the observables that must be accurate, at every sample
    accuracy: float  # relative
    contestants: tuple[Contestant, ...]
    calibration_trajectories: int = 8
    # XMDS2's steps of imaginary time, where finding the ground state is part of the race.
    relaxation_steps: int = 0
    relaxation_ladder: tuple[int, ...] = ()

    @property
    def timed_stages(self) -> tuple[str, ...]:
        return ("ground_state", "evolution") if self.relaxation_steps else ("evolution",)


def rungs(unit: int) -> tuple[int, ...]:
    """A ladder of multiples of `unit`, so that losses can keep one clock on every rung."""
    return tuple(unit * factor for factor in (2, 3, 4, 5, 6, 8, 10, 12, 15, 20, 25, 30))


WORKLOADS = {
    "ramsey": Workload(
        experiments.ramsey(),
        ("N_b",),
        5e-3,
        (
            Contestant("opencl", 100),
            Contestant("single", 100, 1.6, duration_share=1 / 4),
            Contestant("cpu", 100, 1, 1 / 4, 1 / 5),
            Contestant("split_step", 100, 6, 1 / 16, ladder=(40, 60, 80, 100, 120)),
            Contestant("rk4", 450, 80, 1 / 64, 1 / 2, ladder=(250, 300, 350, 400, 450, 500, 600)),
        ),
        calibration_trajectories=2,
    ),
    # The first fiftieth of Ramsey, with a fiftieth of its error. The cut-off is the largest that fits the grid.
    "ramsey_cutoff": Workload(
        experiments.ramsey(2, cutoff="400 Hz"),
        ("N_b",),
        1e-4,
        (
            Contestant("opencl", 240, trajectory_share=1 / 4),
            Contestant("tuned_rk4", 240, 5, 1 / 32, ladder=rungs(20)),
        ),
        calibration_trajectories=2,
    ),
    "oscillator": Workload(
        experiments.oscillator(),
        ("pairs", "N_a"),
        1e-3,
        (Contestant("opencl", 8, ladder=rungs(2)), Contestant("tuned_rk4", 8, 5, 1 / 4, ladder=rungs(2))),
        calibration_trajectories=2,
    ),
    "line": Workload(
        experiments.line(),
        ("pairs", "N_a"),
        1e-3,
        (
            Contestant("opencl", 300, ladder=rungs(25)),
            Contestant("split_step", 300, 4, 1 / 4, ladder=rungs(25)),
            Contestant("tuned_rk4", 250, 4, 1 / 16, ladder=rungs(25)),
        ),
    ),
    "plane": Workload(
        experiments.plane(),
        ("pairs", "N_a"),
        1e-3,
        (
            Contestant("opencl", 200, ladder=rungs(25)),
            Contestant("split_step", 200, 4, 1 / 4, ladder=rungs(25)),
            Contestant("tuned_rk4", 250, 4, 1 / 16, ladder=rungs(25)),
        ),
        calibration_trajectories=2,
    ),
    "odd_grid": Workload(
        experiments.ramsey(4, points=[12, 12, 80]),
        ("N_b", "visibility"),
        5e-4,
        (
            Contestant("opencl", 120, trajectory_share=1 / 2),
            Contestant("split_step", 120, 4, 1 / 8, ladder=rungs(20)),
            Contestant("tuned_rk4", 300, 4, 1 / 64, ladder=rungs(20)),
        ),
        calibration_trajectories=4,
    ),
    "mean_field": Workload(
        experiments.mean_field(),
        ("pairs",),
        1e-3,
        (Contestant("opencl", 80, ladder=(50, 60, 80, 100)), Contestant("split_step", 80, 2, ladder=(50, 60, 80, 100))),
        relaxation_steps=150,
        relaxation_ladder=(50, 75, 100, 150, 200),
    ),
    "two_modes": Workload(
        experiments.two_modes(),
        ("N_a", "N_b"),
        1e-3,
        (
            Contestant("opencl", 32, ladder=(12, 16, 20, 24, 32, 40)),
            Contestant("split_step", 100, 3, 1 / 4, ladder=rungs(10)),
            Contestant("tuned_rk4", 20, 3, 1 / 2, ladder=(12, 16, 20, 24, 32, 40)),
        ),
        calibration_trajectories=20_000,
    ),
}
