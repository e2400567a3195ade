"""The sampling stage: the Gaussian Wigner distribution of the initial state."""

from collections.abc import Mapping
from dataclasses import dataclass, fields

import numpy as np

from ..specs.experiment import Experiment
from ..theory.distribution import Distribution, LinearMap
from ..theory.random import seed_key
from .basis import read_modes
from .stage import Artifact, Context, Stage


@dataclass(frozen=True)
class Settings:
    state: str
    seed: int = 0


def read_distribution(artifact: Artifact) -> Distribution:
    noise = tuple(LinearMap(**part) for part in artifact["noise"])
    return Distribution(artifact["mean"], noise, (int(artifact["key"][0]), int(artifact["key"][1])))


def working_memory(experiment: Experiment) -> int:
    """An upper estimate of the bytes that the stage needs."""
    return 0


def _settings(experiment: Experiment) -> Settings:
    return Settings(experiment.sampling.state, experiment.sampling.seed)


def _compute(settings: Settings, upstream: Mapping[str, Artifact], context: Context) -> Artifact:
    rows = np.flatnonzero(read_modes(upstream["basis"]).mask)
    vacuum = LinearMap(rows, rows[:, None], np.full((len(rows), 1), np.sqrt(0.5), complex))
    noise = {"mean_field": [], "coherent": [vacuum]}[settings.state]
    return {
        "mean": upstream["ground_state"]["amplitudes"],
        "noise": [{field.name: getattr(part, field.name) for field in fields(part)} for part in noise],
        "key": np.array(seed_key(settings.seed)),
    }


SAMPLING = Stage("sampling", 1, ("basis", "ground_state"), _settings, _compute)
