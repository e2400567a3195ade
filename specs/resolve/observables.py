"""Resolves observables, and the pulses that they and the sequence use."""

from dataclasses import replace
from typing import Any

from .. import experiment, limits, models
from ..errors import Fault, KeyPath, at
from ..io.plain import as_name
from ..names import check_observable_name
from ..observable_kinds import KINDS
from .reader import Reader


def resolve_pulse(pulse: models.Pulse, path: KeyPath, reader: Reader) -> experiment.Pulse:
    j, k = reader.components(pulse.between, (*path, "between"), distinct=2)
    phase = reader.formula(pulse.phase, (*path, "phase"), "angle")
    return experiment.Pulse(
        between=(min(j, k), max(j, k)),
        angle=reader.formula(pulse.angle, (*path, "angle"), "angle").tree(),
        phase=phase.scaled(1 if j < k else -1).tree(),  # the same matrix, with its rows and columns swapped
        angle_noise=reader.constant(pulse.angle_noise, (*path, "angle_noise"), "angle", "not negative"),
        phase_noise=reader.constant(pulse.phase_noise, (*path, "phase_noise"), "angle", "not negative"),
    )


def resolve_observable(name: str, written: models.Observable, reader: Reader) -> experiment.Observable:
    path, kind = ("observables", name), written.kind
    with at(path):
        check_observable_name(name)
    arguments = KINDS[kind].arguments + ("ordering",) * (kind != "custom")
    for key in sorted(written.model_fields_set - {"kind", "readout", *arguments}):
        raise Fault((*path, key), f"{kind} has no `{key}`. It takes: {', '.join(arguments)}, readout.")
    readout = resolve_pulse(written.readout, (*path, "readout"), reader) if written.readout else None
    everything = tuple(range(len(reader.names)))
    result = experiment.Observable(name, kind, everything, ordering=written.ordering, readout=readout)
    if kind == "custom":
        if not callable(written.function):
            raise Fault(
                path,
                "this observable is a Python function, which a file cannot hold. "
                f"Pass a CustomObservable for it from Python, or remove it with --set observables.{name}=null.",
            )
        return replace(result, function=written.function, units=written.units or "")
    if KINDS[kind].spatial and not reader.dimensions:
        raise Fault((*path, "kind"), f"{kind} needs a basis with axes, and single_mode has none. Use population.")

    if written.component is not None:
        chosen = reader.components(written.component, (*path, "component"), max(len(written.component), 1))
        result = replace(result, components=tuple(sorted(chosen)))
    if "between" in arguments:
        result = replace(result, components=_between(written, (*path, "between"), reader))
    if "axis" in arguments:
        if written.axis is None and reader.dimensions > 1 and kind != "coherence":
            raise Fault((*path, "axis"), f"{kind} needs an `axis`: the basis has {reader.axes_text()}.")
        result = replace(result, axes=(reader.axis("x" if written.axis is None else written.axis, (*path, "axis")),))
    if "integrate" in arguments:
        result = replace(result, axes=_integrated(written, (*path, "integrate"), reader))
    if kind == "number_variance":
        return replace(result, weights=_weights(written, result.components, (*path, "weights"), reader))
    if kind == "correlation":
        return replace(result, components=_operators(written.components, (*path, "components"), reader, least=2))
    if kind == "moment":
        create = _operators(written.create, (*path, "create"), reader)
        annihilate = _operators(written.annihilate, (*path, "annihilate"), reader)
        if not create and not annihilate:
            raise Fault(path, "a moment needs components in `create` or `annihilate`.")
        return replace(result, create=create, annihilate=annihilate)
    return result


def _between(written: models.Observable, path: KeyPath, reader: Reader) -> tuple[int, ...]:
    given: list[Any] = written.between or []
    count, example = 2, "two components, such as [a, b]"
    if written.kind in ("entanglement", "epr"):
        count, example = 4, "two pairs of components, such as [[a, b], [c, d]]"
        is_pairs = all(isinstance(pair, list) and len(pair) == 2 for pair in given)
        given = [name for pair in given for name in pair] if is_pairs else []
    names = [name for name in map(as_name, given) if name is not None]
    if not len(given) == len(names) == count:
        raise Fault(path, f"{written.kind} needs `between` with {example}.")
    return reader.components(names, path, count)


def _integrated(written: models.Observable, path: KeyPath, reader: Reader) -> tuple[int, ...]:
    if written.integrate == ["all"] or (written.integrate is None and written.kind == "moment"):
        return tuple(range(reader.dimensions))
    axes = sorted(reader.axis(name, path) for name in written.integrate or ())
    if len(set(axes)) < len(axes):
        raise Fault(path, "an axis is named twice. Name each once.")
    return tuple(axes)


def _weights(written: models.Observable, chosen: tuple[int, ...], path: KeyPath, reader: Reader) -> tuple[float, ...]:
    if written.weights is None:
        return tuple(float(index in chosen) for index in range(len(reader.names)))
    if written.component is not None:
        raise Fault(path, "give `component` or `weights`, not both.")
    weights = [0.0] * len(reader.names)
    for name, raw in written.weights.items():
        weights[reader.component(name, (*path, name))] = reader.constant(raw, (*path, name), "number")
    if not any(weights):
        raise Fault(path, "give at least one weight that is not zero.")
    return tuple(weights)


def _operators(names: list[str] | None, path: KeyPath, reader: Reader, least: int = 0) -> tuple[int, ...]:
    if not least <= len(names or ()) <= limits.MOMENT_ORDER:
        raise Fault(path, f"list from {least} to {limits.MOMENT_ORDER} components, such as [a, a].")
    return tuple(sorted(reader.components(names or [], path)))
