"""Resolves the `basis`."""

import math

import psutil

from .. import experiment, models
from ..errors import Fault, KeyPath
from .merging import SystemTable
from .reader import Reader
from .system import masses_over_hbar, trap_of

_KEYS = {"plane_wave": ("points", "box", "cutoff"), "harmonic": ("modes", "cutoff"), "single_mode": ()}
_SLACK = 1 + 1e-9  # a cut-off that is written as a mode's energy includes that mode
_MOST_POINTS = 2**62


def count_axes(basis: models.Basis, system: models.System) -> int:
    for key in sorted(basis.model_fields_set - {"kind", *_KEYS[basis.kind]}):
        takes = ", ".join(_KEYS[basis.kind]) or "no other key"
        raise Fault(("basis", key), f"a {basis.kind} basis has no `{key}`. It takes: {takes}.")
    if basis.kind == "single_mode":
        return 0
    path: KeyPath
    if basis.kind == "plane_wave":
        if basis.points is None or basis.box is None:
            raise Fault(("basis",), "a plane_wave basis needs `points` and `box`, with one value for each axis.")
        count, path = len(basis.points), ("basis", "points")
    elif basis.modes is not None:
        count, path = len(basis.modes), ("basis", "modes")
    elif basis.cutoff is None:
        raise Fault(("basis",), "a harmonic basis needs `modes` for each axis, or a `cutoff`.")
    else:
        traps = [*(component.trap for component in (system.components or {}).values() if component), system.trap]
        count, path = next((len(t.frequencies) for t in traps if t and t.frequencies), 1), ("system", "trap")
    if not 1 <= count <= 3:
        raise Fault(path, f"{count} axes given. Give 1, 2 or 3.")
    return count


def resolve_basis(basis: models.Basis, table: SystemTable) -> experiment.Basis:
    reader, masses = table.reader, masses_over_hbar(table.reader)
    cutoffs = _cutoffs(basis, reader)
    if basis.kind == "single_mode":
        return experiment.Basis("single_mode", masses, cutoffs)
    key = "points" if basis.kind == "plane_wave" else "modes"
    counts = getattr(basis, key) or []
    shape = tuple(reader.whole(raw, ("basis", key, str(axis)), 1, _MOST_POINTS) for axis, raw in enumerate(counts))
    if basis.kind == "plane_wave":
        _check_memory(shape, len(masses), ("basis", key))
        lengths = reader.per_axis(basis.box or [], ("basis", "box"))
        box = tuple(reader.constant(raw, path, "length", "positive") for raw, path in lengths)
        return experiment.Basis("plane_wave", masses, cutoffs, shape, box)

    traps, reaches = [], []
    for name, cutoff in zip(reader.names, cutoffs, strict=True):
        trap = trap_of(table.at_start(), name)
        if trap is None or not all(trap.frequencies):
            message = f"oscillator modes need a top-level trap for {name}, with every frequency above zero at t = 0."
            raise Fault(("basis", "kind"), message)
        traps.append(trap)
        if cutoff is not None:
            reaches.append(_reach(name, trap, cutoff, reader))
        elif not shape:
            raise Fault(("basis", "cutoff"), f"component {name} has no cut-off. Give it one, or give `modes`.")
    if not shape:
        key, shape = "cutoff", tuple(map(max, zip(*reaches, strict=True)))
    _check_memory(shape, len(masses), ("basis", key))
    return experiment.Basis("harmonic", masses, cutoffs, shape, traps=tuple(traps))


def _cutoffs(basis: models.Basis, reader: Reader) -> tuple[float | None, ...]:
    path = ("basis", "cutoff")
    cutoffs: list[float | None] = [None] * len(reader.names)
    by_name = isinstance(basis.cutoff, dict)
    for name, raw in (basis.cutoff if by_name else dict.fromkeys(reader.names, basis.cutoff)).items():
        where = (*path, name) if by_name else path
        index = reader.component(name, where)
        if raw is not None:
            cutoffs[index] = reader.within(mass=reader.scope.masses[name]).constant(raw, where, "energy", "positive")
    return tuple(cutoffs)


def _reach(name: str, trap: experiment.Trap, cutoff: float, reader: Reader) -> tuple[int, ...]:
    """How many states of each axis lie under the cut-off."""
    zero_point = sum(trap.frequencies) / 2
    spare = cutoff * _SLACK - zero_point
    if spare < 0:
        lowest = f"{zero_point:.6g}" if reader.natural else f"{zero_point / (2 * math.pi):.6g} Hz"
        message = f"the cut-off leaves component {name} with no mode. Raise it to its zero-point energy, {lowest}."
        raise Fault(("basis", "cutoff"), message)
    return tuple(int(min(spare / frequency, _MOST_POINTS)) + 1 for frequency in trap.frequencies)


def _check_memory(shape: tuple[int, ...], components: int, path: KeyPath) -> None:
    needed = 16 * components * math.prod(shape)
    if needed > 2**24 and needed > (present := psutil.virtual_memory().total):
        raise Fault(
            path,
            f"one copy of the field on {' x '.join(map(str, shape))} modes needs {needed / 1e9:,.1f} GB of memory, "
            f"and this machine has {present / 1e9:,.1f} GB. Use fewer modes.",
        )
