"""The moments stage: observables with their errors, and whether the method holds, from what evolution kept."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from ...specs.experiment import Basis, Experiment, Numerics, Observable, Sampling
from ...theory.basis.modes import Modes
from ...theory.observables.densities import position_coordinates
from ...theory.observables.estimator import Coordinates, Estimator, Profile, Scene, labelled, length_units
from ...theory.observables.kinds import KINDS
from ...theory.observables.registry import Request, requests
from ...theory.observables.request import record_names
from .. import Artifact, Context, Stage
from ..basis import read_modes
from ..evolution.records import Records
from .accumulators import FeatureTally, ProfileTally
from .validity import Conditions, Monitor
from .value_warnings import Clock, listed, step_excess, step_warning, value_warnings

FEW_TRAJECTORIES = 10  # below this, the error bar of a variance is too rough to rely on


@dataclass(frozen=True)
class Settings:
    observables: tuple[Observable, ...]
    requests: tuple[Request, ...]
    basis: Basis
    sampling: Sampling
    numerics: Numerics
    conditions: Conditions
    natural_units: bool

    @property
    def wigner(self) -> bool:
        return self.sampling.state != "mean_field"


def _settings(experiment: Experiment) -> Settings:
    return Settings(
        experiment.observables,
        requests(experiment),
        experiment.basis,
        experiment.sampling,
        experiment.numerics,
        Conditions.of(experiment),
        experiment.natural_units,
    )


def _compute(settings: Settings, upstream: Mapping[str, Artifact], context: Context) -> Artifact:
    modes = read_modes(upstream["basis"])
    records = Records(upstream["evolution"], context.upstream_parts["evolution"])
    # A ratio over an empty component, or an overflow, is reported in words and not by NumPy.
    with np.errstate(all="ignore"):
        estimators = [_estimator(observable, settings, modes, records) for observable in settings.observables]
        tallies = [
            ProfileTally(estimator, settings.wigner)
            if isinstance(estimator, Profile)
            else FeatureTally(estimator, records.trajectories, settings.wigner)
            for estimator in estimators
        ]
        monitor = Monitor(settings.conditions, modes, records.trajectories)
        for block in records.blocks():
            monitor.add(block)
            for tally in tallies:
                tally.add(block)
            context.progress("averaging", block.stop, records.trajectories)
        clock = Clock(records.times, settings.natural_units)
        entries, warnings = _report(settings, estimators, tallies, records, clock)
        validity, doubts = monitor.report(clock)
    artifact: Artifact = {
        "time": records.times,
        "time_units": "1" if settings.natural_units else "s",
        "observables": entries,
        "validity": validity,
        "warnings": _ensemble_warnings(settings, estimators, records.trajectories) + warnings + doubts,
    }
    if settings.numerics.keep_fields:
        artifact["fields"] = _describe_fields(settings, modes, records.trajectories)
    return artifact


def _estimator(observable: Observable, settings: Settings, modes: Modes, records: Records) -> Estimator | Profile:
    kind = KINDS[observable.kind]
    request = kind.request(observable, settings.basis)
    scene = Scene(
        modes,
        records,
        record=record_names(settings.requests)[request] if request else "",
        wigner=settings.wigner,
        corrected=settings.wigner and observable.ordering == "normal",
        natural_units=settings.natural_units,
        seed=settings.sampling.seed,
        observables=settings.observables,
    )
    return kind.estimator(observable, scene)


def _report(
    settings: Settings,
    estimators: list[Estimator | Profile],
    tallies: list[ProfileTally | FeatureTally],
    records: Records,
    clock: Clock,
) -> tuple[list[dict[str, Any]], list[str]]:
    """The artifact's entry for each observable, and the warnings about their numbers."""
    check, tolerance = records.step_check(), settings.numerics.tolerance
    entries, warnings, excesses = [], [], {}
    for observable, estimator, tally in zip(settings.observables, estimators, tallies, strict=True):
        name, estimate = observable.name, tally.estimate()
        step = tally.step_change(*check) if check else None
        coords = _numbered(name, estimate.value) if estimator.coords is None else estimator.coords
        entries.append(
            {
                "name": name,
                "kind": observable.kind,
                "units": estimator.units,
                "dims": list(coords),
                "coords": coords,
                "value": estimate.value,
                "stderr": estimate.stderr,
                "step_error": records.error_factor * np.abs(step.change) if step else np.nan * estimate.value,
            }
        )
        if settings.wigner or not KINDS[observable.kind].needs_noise:
            ratio = estimator if isinstance(estimator, Estimator) else None
            warnings += value_warnings(name, estimate, ratio.divisor_name if ratio else "", clock)
            warnings += ratio.warnings if ratio else ()
            excesses[name] = step_excess(estimate, step, records.error_factor, tolerance) if step else 0.0
    return entries, warnings + step_warning(excesses, tolerance, settings.numerics.step is not None)


def _numbered(name: str, value: np.ndarray) -> Coordinates:
    return {f"{name}_dim_{axis}": {"values": np.arange(n), "units": "1"} for axis, n in enumerate(value.shape[1:])}


def _ensemble_warnings(settings: Settings, estimators: list[Estimator | Profile], count: int) -> list[str]:
    if not settings.wigner:
        names = [observable.name for observable in settings.observables if KINDS[observable.kind].needs_noise]
        text = f"A mean field has no fluctuations, which leaves no meaning in {listed(names)}. Change `sampling.state`."
        return [text] if names else []
    if count == 1:
        return ["One trajectory gives no sampling errors and no variances. Raise `sampling.trajectories`."]
    pairs = zip(settings.observables, estimators, strict=True)
    names = [observable.name for observable, made in pairs if isinstance(made, Estimator) and made.covariance]
    text = f"{count} trajectories are too few for the variances in {listed(names)}. Raise `sampling.trajectories`."
    return [text] if names and count < FEW_TRAJECTORIES else []


def _describe_fields(settings: Settings, modes: Modes, count: int) -> dict[str, Any]:
    """The layout of evolution's "fields" record, with time put first as everywhere in the results."""
    coords = {
        "trajectory": {"values": np.arange(count), "units": "1"},
        "component": labelled(*settings.conditions.names),
    } | position_coordinates(modes, range(modes.dimensions), settings.natural_units)
    units = length_units(-modes.dimensions / 2, settings.natural_units)
    return {"dims": list(coords), "coords": coords, "units": units}


MOMENTS = Stage("moments", 1, ("basis", "evolution"), _settings, _compute)
