"""Users' own stages and observables, keyed by a fingerprint of their code."""

import copy
import dataclasses
import inspect
from collections.abc import Callable, Iterable, Mapping
from typing import Any, TypeAlias

from ..specs.errors import InputError
from ..specs.experiment import Experiment
from ..stages import Artifact, Context, Stage, one_by_one
from ..stages.evolution.records import Records
from ..theory.basis.selection import read_modes
from ..theory.errors import RunError
from .cache.fingerprint import fingerprint

StageFunction: TypeAlias = Callable[..., Mapping[str, Any]]
CustomStages: TypeAlias = Iterable[StageFunction] | Mapping[str, StageFunction]

# Parameters that are not an artifact, and the stage that each is made from.
_VIEWS = {"experiment": None, "modes": "basis", "records": "evolution"}


def add_custom_stages(stages: Iterable[Stage], functions: CustomStages) -> list[Stage]:
    """The stages, and after them one for each function. A function may read any stage that comes before it."""
    known = list(stages)
    if callable(functions):
        raise InputError("`stages` is a list of functions, or a dict of them by name.")
    named = (
        functions.items() if isinstance(functions, Mapping) else [(getattr(f, "__name__", ""), f) for f in functions]
    )
    for name, function in named:
        if not (callable(function) and isinstance(name, str) and name.isidentifier()):
            raise InputError(
                f"The stage {function!r} must be a function with a name. Write stages={{'name': function}}."
            )
        if name in _VIEWS or any(name == stage.name for stage in known):
            raise InputError(f"The name {name!r} is taken. Give your stage another.")
        known.append(_as_stage(name, function, [stage.name for stage in known]))
    return known


def with_fingerprints(experiment: Experiment, digests: dict[int, str]) -> Experiment:
    """`digests` remembers functions from one sweep point to the next."""
    observables = []
    for observable in experiment.observables:
        if (function := observable.function) is not None:
            if id(function) not in digests:
                digests[id(function)] = fingerprint(function)
            observable = dataclasses.replace(observable, fingerprint=digests[id(function)])
        observables.append(observable)
    return dataclasses.replace(experiment, observables=tuple(observables))


def _as_stage(name: str, function: StageFunction, earlier: list[str]) -> Stage:
    offered = [*earlier, *_VIEWS]
    inputs = []
    for parameter in inspect.signature(function).parameters.values():
        if parameter.default is not parameter.empty or parameter.kind in (
            parameter.VAR_POSITIONAL,
            parameter.VAR_KEYWORD,
        ):
            continue
        if parameter.name not in offered or parameter.kind is parameter.POSITIONAL_ONLY:
            raise InputError(
                f"The stage {name} has a parameter {parameter.name!r} that cannot be filled by name. "
                f"Give it a default, or call it one of: {', '.join(offered)}."
            )
        inputs.append(parameter.name)
    digest = fingerprint(function)

    def settings(experiment: Experiment) -> tuple[str, Experiment | None]:
        return digest, experiment if "experiment" in inputs else None

    def compute(chosen: tuple[str, Experiment | None], artifacts: Mapping[str, Artifact], context: Context) -> Artifact:
        own = copy.deepcopy(dict(artifacts))  # what it changes in place must not reach other stages
        views: dict[str, Callable[[], Any]] = {
            "experiment": lambda: chosen[1],
            "modes": lambda: read_modes(own["basis"]),
            "records": lambda: Records(own["evolution"], context.upstream_parts["evolution"]),
        }
        return _checked(name, function(**{key: views[key]() if key in views else own[key] for key in inputs}))

    needs = sorted({need for key in inputs if (need := _VIEWS.get(key, key))})
    return Stage(name, 1, tuple(needs), settings, one_by_one(compute))


def _checked(name: str, result: Any) -> Artifact:
    if not isinstance(result, Mapping):
        raise RunError(f"The stage {name} must return a dict, not a {type(result).__name__}.")
    if reserved := sorted({"parts", "devices"} & set(result)):
        raise RunError(f"The stage {name} returned the key {reserved[0]!r}, which wignerflow keeps for itself.")
    warnings = result.get("warnings", [])
    if not isinstance(warnings, list) or not all(isinstance(text, str) for text in warnings):
        raise RunError(f"The 'warnings' of the stage {name} must be a list of text.")
    return dict(result)
