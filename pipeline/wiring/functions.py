"""A user's function as a stage."""

import copy
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ...specs.experiment import Experiment
from ...specs.study import SweepAxis
from ...stages import Artifact, Context, Stage, one_by_one
from ...stages.evolution.records import Records
from ...theory.basis.selection import read_modes
from ...theory.errors import RunError
from ..cache.fingerprint import fingerprint
from ..results.layout import arrange
from ..results.stacking import BOOKKEEPING, Index, stack_artifacts
from .arguments import refuse
from .roles import as_role, role_settings
from .wires import VIEWS, Wire


@dataclass(frozen=True)
class Point:
    """Of a sweep, within one variant."""

    position: int  # in `Study.cases`
    index: Index
    experiment: Experiment


def function_stage(
    name: str, wires: Mapping[Index, Wire], points: Sequence[Point], axes: Sequence[SweepAxis], gathered: set[str]
) -> tuple[Stage, dict[str, tuple[Index, str]]]:
    """It reads one point, or if it gathers all of them. Also, for each of its needs, the point and the stage.

    `gathered` names the stages that have no swept axes.
    """
    call = _Call(name, wires, points, axes, gathered)
    return Stage(name, 1, tuple(call.needs), lambda _: call.settings(), one_by_one(call.compute)), call.needs


class _Call:
    def __init__(
        self,
        name: str,
        wires: Mapping[Index, Wire],
        points: Sequence[Point],
        axes: Sequence[SweepAxis],
        gathered: set[str],
    ) -> None:
        self._name, self._points, self._axes, self._gathered = name, points, axes, gathered
        self._wire = wire = wires[points[0].index]
        self._gathers = wire.declared.gather
        self._shape = tuple(len(axis.values) for axis in axes) if self._gathers else ()
        self._options = {point.index: wires[point.index].declared.options for point in points}
        for other in (wires[point.index] for point in points):
            if _outline(other) != _outline(wire):
                message = "a gathered stage runs once, so a sweep can only change the values in its `with`."
                refuse(other.declared.places, (), message)
        self.needs = {
            self._need(source, point): (point.index, source) for point in points for source in sorted(wire.sources)
        }

    def settings(self) -> tuple[Any, ...]:
        """The first two are all that there is to a function with no options, whose parameters name what they read."""
        wire, views = self._wire, self._wire.views.values()
        experiments = [point.experiment for point in self._points]
        renamed = {name: source for name, source in (wire.inputs | wire.views).items() if name != source}
        details = {
            "inputs": renamed,
            "with": fingerprint(list(self._options.values())) if wire.declared.options else "",
            "gather": self._gathers and (self._shape, [point.index for point in self._points]),
            "sweep": ("sweep" in views or ("results" in views and self._gathers)) and fingerprint(self._swept()),
            "units": "results" in views and self._gathers and [axis.units for axis in self._axes],
            "roles": [(role, role_settings(role, experiments[0])) for role in wire.roles],
        }
        read = (tuple(experiments) if self._gathers else experiments[0]) if "experiment" in views else None
        return wire.declared.fingerprint, read, *((key, value) for key, value in details.items() if value)

    def compute(self, _: Any, upstream: Mapping[str, Artifact], context: Context) -> Artifact:
        wire = self._wire
        assert wire.declared.function
        arguments = {name: self._artifact(source, upstream) for name, source in wire.inputs.items()}
        arguments |= {name: self._view(view, upstream, context) for name, view in wire.views.items()}
        for name, first in wire.declared.options.items():
            values = {index: options[name] for index, options in self._options.items()}
            is_swept = any(value != first for value in values.values())
            arguments[name] = self._stacked(values, f"`with.{name}`") if is_swept else copy.deepcopy(first)
        artifact = _checked(self._name, wire.declared.function(**arguments))
        for role in wire.roles:
            artifact = as_role(role, self._name, artifact, upstream.values(), self._points[0].experiment, context.parts)
        return artifact

    def _need(self, source: str, point: Point) -> str:
        return f"{source} at {point.index}" if self._shape and source not in self._gathered else source

    def _copies(self, source: str, upstream: Mapping[str, Artifact]) -> dict[Index, Artifact]:
        """What a function changes in place must not reach other stages."""
        return {point.index: copy.deepcopy(upstream[self._need(source, point)]) for point in self._points}

    def _artifact(self, source: str, upstream: Mapping[str, Artifact]) -> Artifact:
        if not self._shape or source in self._gathered:
            return copy.deepcopy(upstream[source])
        each = {
            index: {key: value for key, value in artifact.items() if key not in BOOKKEEPING}
            for index, artifact in self._copies(source, upstream).items()
        }
        return self._stacked(each, source)

    def _stacked(self, each: Mapping[Index, Any], what: str) -> Any:
        try:
            return stack_artifacts(each, self._shape)
        except ValueError as error:
            raise RunError(f"The stage {self._name} cannot gather {what}: {error}.") from None

    def _swept(self) -> dict[str, Any]:
        if self._gathers:
            return {axis.path: np.array(axis.values) for axis in self._axes}
        return {axis.path: axis.values[n] for axis, n in zip(self._axes, self._points[0].index, strict=True)}

    def _view(self, view: str, upstream: Mapping[str, Artifact], context: Context) -> Any:
        if view == "sweep":
            return self._swept()
        source = VIEWS[view]
        artifacts = self._copies(source, upstream) if source else {}
        if view == "results":
            points: dict[Index, Artifact] = artifacts if self._gathers else {(): artifacts[self._points[0].index]}
            return arrange(self._axes if self._gathers else (), points).observables.to_dataset()
        objects = np.empty(self._shape, object)
        for point in self._points:
            made: Any = point.experiment
            if view == "modes":
                made = read_modes(artifacts[point.index])
            elif view == "records":
                made = Records(artifacts[point.index], context.upstream_parts[self._need("evolution", point)])
            objects[point.index if self._shape else ()] = made
        return objects[()]


def _outline(wire: Wire) -> tuple[Any, ...]:
    declared = wire.declared
    return declared.fingerprint, declared.gather, wire.inputs, wire.views, list(declared.options)


def _checked(name: str, result: Any) -> Artifact:
    if not isinstance(result, Mapping):
        raise RunError(f"The stage {name} must return a dict, not a {type(result).__name__}.")
    # A changed copy of a built-in stage's artifact still says where that one was computed.
    artifact = {key: value for key, value in result.items() if key != "devices" or not isinstance(value, list)}
    if reserved := sorted({"parts", "devices"} & set(artifact)):
        raise RunError(f"The stage {name} returned the key {reserved[0]!r}, which wignerflow keeps for itself.")
    warnings = artifact.get("warnings", [])
    if not isinstance(warnings, list) or not all(isinstance(text, str) for text in warnings):
        raise RunError(f"The 'warnings' of the stage {name} must be a list of text.")
    return artifact
