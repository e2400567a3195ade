"""Resolves the terms that are not products of fields at one point: dispersion, long range, rotation and a reservoir."""

import math
from collections import defaultdict
from dataclasses import replace
from functools import reduce
from typing import Any, NoReturn

from .. import experiment, models
from ..conservation import atom_weights
from ..errors import Fault, InputError, KeyPath, at, quoted
from ..experiment import AXES, Dipoles, Expression, HamiltonianTerm, LongRange, variables
from ..formula.algebra import Sum, rounded
from .merging import Key, SystemTable, Written
from .reader import Kind, Reader, Sign
from .strengths import Geometry


def _products(raw: Any, value: Sum) -> list[tuple[Expression, Expression]]:
    """Pairs of a formula in k and one in t, whose products add up to the value."""

    def factors(tree: Expression) -> list[Expression]:
        if not isinstance(tree, tuple) or "t" not in variables(tree) or tree[0] not in ("mul", "div"):
            return [tree]
        return factors(tree[1]) + [own if tree[0] == "mul" else ("div", 1.0, own) for own in factors(tree[2])]

    shapes: dict[Expression, Sum] = defaultdict(Sum, {1.0: Sum(value.constant)})
    for tree, weight in value.terms:
        moving, fixed = ([own for own in factors(tree) if ("t" in variables(own)) == has] for has in (True, False))
        if any(variables(own) != {"t"} for own in moving):
            raise InputError(f"{quoted(raw)} must be a sum of products, each of a formula in k and one in t.")
        shape, history = (reduce(lambda a, b: ("mul", a, b), own) if own else 1.0 for own in (fixed, moving))
        shapes[history] += Sum.of(shape, weight)
    return [(shape.tree(), history) for history, shape in shapes.items() if shape]


def resolve_dispersion(written: Written, reader: Reader) -> tuple[tuple[Expression, Expression], ...]:
    with at(written.path):
        value = reader.converted(written.value, reader.in_wave_numbers(written.value), "energy")
        return tuple(_products(written.value, reader.varying(written.value, value))) or ((0.0, 1.0),)


def resolve_long_range(written: Written, pair: tuple[int, ...], geometry: Geometry) -> tuple[LongRange, ...]:
    entry, path, reader = written.value, written.path, geometry.reader
    if not reader.dimensions:
        raise Fault(path, "a long-range interaction needs a basis with axes. Use `interactions`.")
    if (entry.kernel is None) == (entry.dipolar is None):
        raise Fault(path, "give exactly one of `kernel` and `dipolar`.")
    if entry.dipolar is not None:
        length = reader.of_time(entry.dipolar, (*path, "dipolar"), "length")
        strength = length.scaled(2 * math.pi * sum(1 / geometry.masses[j] for j in pair)).tree()
        return (LongRange(pair, _dipoles(entry, path, pair, geometry), strength),) if length else ()
    for key in sorted(entry.model_fields_set - {"kernel"}):
        raise Fault((*path, key), f"`{key}` belongs to `dipolar`. A `kernel` is periodic in the box.")
    with at((*path, "kernel")):
        products = _products(entry.kernel, geometry.kernel(entry.kernel, (*path, "kernel"), pair))
    return tuple(LongRange(pair, *own) for own in products)


def _dipoles(entry: models.LongRange, path: KeyPath, pair: tuple[int, ...], geometry: Geometry) -> Dipoles:
    reader, where = geometry.reader, (*path, "direction")
    direction = [reader.constant(raw, where, "number") for raw in entry.direction or (0, 0, 1)]
    if len(direction) != 3 or not any(direction):
        raise Fault(where, "give three numbers that are not all zero, such as [0, 0, 1].")
    if reader.dimensions < 3 and not geometry.transverse:
        mend = "Give the reduced `kernel`." if reader.natural else "Give `system.transverse`, or the reduced `kernel`."
        raise Fault((*path, "dipolar"), f"dipoles act in 3D, but the basis has {reader.axes_text()}. {mend}")
    if any(own.terms for own in geometry.transverse):
        raise Fault(
            (*path, "dipolar"), "dipoles cannot go with a `transverse` that depends on t. Change it by segment."
        )
    axes = None if entry.periodic is None else [reader.axis(name, (*path, "periodic")) for name in entry.periodic]
    return Dipoles(
        tuple(rounded(own / math.hypot(*direction)) for own in direction),
        tuple(rounded(sum(1 / (4 * geometry.masses[j] * own.constant) for j in pair)) for own in geometry.transverse),
        None if axes is None else tuple(axis in axes for axis in range(reader.dimensions)),
    )


def uniform_axes(state: experiment.GroundState, basis: experiment.Basis) -> tuple[bool, ...]:
    """Those along which nothing shapes the initial cloud."""
    components = state.system.components
    shaped = {name for own in components for name in variables(own.potential)}
    shaped |= {AXES[a] for own in components if own.trap for a, f in enumerate(own.trap.frequencies) if f}
    for profile in state.profiles:
        shaped |= set(AXES) if isinstance(profile, experiment.ProfileFile) else variables(profile or 0.0)
    return tuple(basis.kind == "plane_wave" and name not in shaped for name in AXES[: len(basis.shape)])


def with_images(system: experiment.System, periodic: tuple[bool, ...]) -> experiment.System:
    """Dipoles that do not say along which axes they are periodic take these."""
    terms = (
        replace(own, kernel=replace(own.kernel, periodic=periodic))
        if isinstance(own.kernel, Dipoles) and own.kernel.periodic is None
        else own
        for own in system.long_range
    )
    return replace(system, long_range=tuple(terms))


def resolve_rotation(written: Written, reader: Reader) -> Expression:
    rotation = reader.of_time(written.value, written.path, "frequency").tree()
    if rotation and reader.dimensions < 2:
        raise Fault(written.path, f"rotation needs the axes x and y, but the basis has {reader.axes_text()}.")
    return rotation


def resolve_reservoir(table: SystemTable, terms: list[HamiltonianTerm]) -> experiment.Reservoir | None:
    reader, path = table.reader, table.path_of("reservoir")
    if path is None:
        return None

    def read(key: str, kind: Kind, sign: Sign) -> Sum:
        if ("reservoir", key) not in table.rows:
            raise Fault(path, f"a reservoir needs `{key}`. Add it.")
        return table.read(("reservoir", key), lambda w: reader.of_time(w.value, w.path, kind, sign), None)

    temperature, gamma = read("temperature", "energy", "not negative"), read("gamma", "number", "not negative")
    potential, count = read("chemical_potential", "energy", "any"), len(reader.names)
    # A molecule has the chemical potential of its atoms.
    operators = [own.operator for own in terms if any(own.operator.create) and any(own.operator.annihilate)]
    potentials = tuple(potential.scaled(own).tree() for own in atom_weights(operators, count) or (1.0,) * count)
    return experiment.Reservoir(temperature.tree(), potentials, gamma.tree()) if gamma else None


def refuse_unsupported(
    table: SystemTable, system: experiment.System, basis: experiment.Basis, stepper: str, is_noisy: bool
) -> None:
    """Combinations that would otherwise be ignored."""

    def refuse(key: Key, message: str) -> NoReturn:
        raise Fault(table.path_of(*key) or ("system",), message)

    for name, component in zip(table.reader.names, system.components, strict=True):
        key: Key = ("components", name, "dispersion")
        if component.dispersion and basis.kind != "plane_wave":
            refuse(key, f"a dispersion needs plane waves, and not a {basis.kind} basis.")
        if component.dispersion and system.rotation:
            refuse(key, "a dispersion cannot go with `rotation`, since it need not be the same in a turning frame.")
    for term in system.long_range:
        key = ("long_range", term.pair)
        if basis.kind == "harmonic" and is_noisy and term.pair[0] == term.pair[1]:
            refuse(
                key,
                "with oscillator modes, the vacuum's exchange term of a long-range interaction is not supported. "
                "Use plane waves, with a cut-off if you like, or `sampling.state: mean_field`.",
            )
        if basis.kind == "harmonic" and isinstance(term.kernel, Dipoles) and any(term.kernel.periodic or ()):
            refuse(key, "oscillator modes are not periodic. Remove `periodic`.")
    moves = any(history != 1 for own in system.components for _, history in own.dispersion)
    needs = {"`long_range`": system.long_range, "`rotation`": system.rotation, "`reservoir`": system.reservoir}
    names = [name for name, own in (needs | {"a `dispersion` that depends on t": moves}).items() if own]
    if names and stepper == "split_step" and (basis.kind != "plane_wave" or any(basis.cutoffs)):
        raise Fault(("numerics", "stepper"), f"in this basis, {names[0]} needs Runge-Kutta steps. Leave this out.")
