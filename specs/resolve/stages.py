"""Resolves `stages`, and the `with` of a stage or an `apply`. What `use` names is left to the pipeline."""

import math
import re
from typing import Any

from .. import models
from ..errors import Fault, InputError, KeyPath, at, quoted
from ..experiment import DeclaredStage, Options, Places
from ..formula.algebra import rounded
from ..formula.constants import BOLTZMANN, HBAR
from ..formula.quantity import Quantity
from ..formula.units import NUMBER, RATE
from ..io.origin import Origin
from ..names import check_stage_name
from .reader import Reader, angular_frequency

_ARITHMETIC = re.compile(r"^[\s+\-−.]*\d|[*^(]")
_WORD = re.compile(r"(?<![\w.])\w+(?![\w.])")


def resolve_stages(spec: models.SpecKeys, reader: Reader, origin: Origin) -> tuple[DeclaredStage, ...]:
    if spec.stages and "stages" in spec.observables:
        raise Fault(("observables", "stages"), "the results of `stages` have this name. Rename the observable.")
    declared = []
    for name, stage in spec.stages.items():
        path = ("stages", name)
        with at(path):
            check_stage_name(name)
        options = resolve_options(stage.with_, path, reader)
        declared.append(
            DeclaredStage(name, stage.use, dict(stage.inputs), options, stage.gather, places_of(stage, path, origin))
        )
    return tuple(declared)


def places_of(written: models.Stage | models.Apply, path: KeyPath, origin: Origin) -> Places:
    keys: list[KeyPath] = [(), *((key.removesuffix("_"),) for key in written.model_fields_set)]
    keys += [("with", name) for name in written.with_]
    keys += [("inputs", name) for name in getattr(written, "inputs", ())]
    return {key: origin.describe(path + key) for key in keys}


def resolve_options(written: dict[str, Any], path: KeyPath, reader: Reader) -> Options:
    """A null leaves a parameter at its default."""
    return {key: _option(raw, (*path, "with", key), reader) for key, raw in sorted(written.items()) if raw is not None}


def _option(raw: Any, path: KeyPath, reader: Reader) -> Any:
    if isinstance(raw, list):
        return [_option(item, (*path, str(position)), reader) for position, item in enumerate(raw)]
    if isinstance(raw, dict):
        if list(raw) == ["text"] and isinstance(raw["text"], str):
            return raw["text"]
        return {key: _option(item, (*path, key), reader) for key, item in raw.items()}
    if callable(raw):
        raise Fault(path, "a setting is a number or text, and cannot be a function.")
    if not isinstance(raw, str):
        return raw
    if not (_ARITHMETIC.search(raw) or {"pi", "π", *reader.scope.parameters} & set(_WORD.findall(raw))):
        return raw
    with at(path):
        try:
            quantity = reader.scope.evaluate(raw)
        except Fault:
            raise
        except InputError as error:
            raise InputError(f"{error} To pass it as text, write {{text: ...}}.") from None
        reader.checked(raw, quantity.value)
        number = rounded(_without_hbar(raw, quantity))
    is_count = quantity.dimension == NUMBER and number.is_integer() and abs(number) < 2**53
    return int(number) if is_count else number


def _without_hbar(raw: str, quantity: Quantity) -> float:
    """In metres and seconds, as inside the stages: each energy, temperature or Hz in it becomes rad/s."""
    dimension, value = quantity.dimension, quantity.value.constant
    if dimension.mass or dimension.temperature:
        if dimension.time < 0:
            quantity.check_energy()
        try:
            return value * HBAR**-dimension.mass * (BOLTZMANN / HBAR) ** dimension.temperature
        except OverflowError:
            raise InputError(f"{quoted(raw)} is too large once hbar is divided out.") from None
    if dimension.cycles <= 0 or dimension.time >= 0:
        return value
    angular = angular_frequency(raw, quantity, dimension.proper / RATE)
    assert angular is not None
    return angular.constant * (2 * math.pi) ** (min(dimension.cycles, -dimension.time) - 1)
