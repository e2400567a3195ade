"""The centre and the r.m.s. size of a cloud, from the standard records."""

from dataclasses import dataclass

import numpy as np

from ...specs.experiment import Basis, Observable, System
from ..basis.modes import Modes
from ..statistics.jackknife import Statistics
from ..statistics.significance import mean_deficit
from ..statistics.spin import signed_root
from .chunks import Chunk
from .estimator import Estimator, Scene
from .recording import Recording
from .request import Request, vacuum_densities
from .standard_records import standard_recordings


def request(observable: Observable, basis: Basis) -> Request | None:
    return Request("cloud", readout=observable.readout) if observable.readout else None


def recorder(request: Request, modes: Modes, system: System, corrected: bool) -> dict[str, Recording]:
    standard = standard_recordings(modes)
    return {name: standard[name] for name in ("overlap", "position")}


@dataclass(frozen=True)
class Cloud:
    """The features are the integrals of n, x n and x^2 n along one axis."""

    records: tuple[str, str]
    components: list[int]
    axis: int
    modes: Modes
    vacuum: np.ndarray  # the integrals of x^p d / 2 for p = 0, 1, 2

    @classmethod
    def of(cls, observable: Observable, scene: Scene) -> "Cloud":
        grid, (axis,) = scene.modes.position_grid, observable.axes
        densities = vacuum_densities(scene.modes, grid, scene.corrected)
        atoms = np.broadcast_to(sum(densities[j] for j in observable.components) * grid.volumes() / 2, grid.shape)
        vacuum = np.array([np.sum(atoms * grid.coordinates[axis] ** power) for power in range(3)])
        records = scene.record + "overlap", scene.record + "position"
        return cls(records, list(observable.components), axis, scene.modes, vacuum)

    def features(self, chunk: Chunk) -> np.ndarray:
        overlap, position = (chunk[name] for name in self.records)
        atoms = overlap[..., :: self.modes.components + 1, None]
        moments = position.reshape(*position.shape[:2], self.modes.components, -1, 2)[..., self.axis, :]
        return np.concatenate([atoms, moments], axis=-1)[:, :, self.components].sum(axis=2)

    def atoms(self, statistics: Statistics) -> np.ndarray:
        return statistics.mean[..., 0] - self.vacuum[0]

    def center(self, statistics: Statistics) -> np.ndarray:
        return (statistics.mean[..., 1] - self.vacuum[1]) / self.atoms(statistics)

    def variance(self, statistics: Statistics) -> np.ndarray:
        return (statistics.mean[..., 2] - self.vacuum[2]) / self.atoms(statistics) - self.center(statistics) ** 2

    def width(self, statistics: Statistics) -> np.ndarray:
        return signed_root(self.variance(statistics))


def position(observable: Observable, scene: Scene) -> Estimator:
    """<x> = integral of x n / N."""
    cloud = Cloud.of(observable, scene)
    units = scene.length_units(1)
    return Estimator(
        cloud.records, cloud.features, cloud.center, units=units, least_scale=cloud.width, divisor=cloud.atoms
    )


def width(observable: Observable, scene: Scene) -> Estimator:
    """sqrt(<x^2> - <x>^2) of the mean density."""
    cloud = Cloud.of(observable, scene)
    # The vacuum's second moment about its centre, as if every mode had an equal part in it.
    empty, first, second = cloud.vacuum
    spread = (second - first**2 / empty) / np.sqrt(2 * empty) if scene.corrected else 0.0

    def nonnegative(statistics: Statistics) -> tuple[np.ndarray, np.ndarray]:
        moment = cloud.variance(statistics) * cloud.atoms(statistics)
        return moment, mean_deficit(moment, spread, statistics.count)

    units = scene.length_units(1)
    return Estimator(
        cloud.records, cloud.features, cloud.width, units=units, divisor=cloud.atoms, nonnegative=nonnegative
    )
