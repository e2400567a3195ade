"""Resolves a `system`, with the changes of a segment or ground state merged over it."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

from .. import experiment, limits, models
from ..errors import Fault, KeyPath, at, quoted
from ..formula.algebra import Sum, rounded
from ..formula.constants import HBAR, species_mass
from ..names import channel_parts
from . import strengths
from .reader import Reader


class _Written(NamedTuple):
    value: Any
    path: KeyPath
    backwards: bool = False  # a coupling written as b-a


def mass_of(component: models.Component | None, path: KeyPath, reader: Reader) -> float:
    """In kg, or natural units."""
    species, mass = (component.species, component.mass) if component else (None, None)
    if species is not None and mass is not None:
        raise Fault(path, "give `species` or `mass`, not both.")
    if mass is not None:
        return reader.constant(mass, (*path, "mass"), "mass", "positive")
    if reader.natural:
        if species is not None:
            raise Fault((*path, "species"), "a species has no meaning with `units: natural`. Give `mass` as a number.")
        return 1.0
    if species is None:
        raise Fault(path, "give `species` (such as Rb87) or `mass`, or set `units: natural` at the top.")
    with at((*path, "species")):
        return rounded(species_mass(species))


@dataclass(frozen=True)
class Settings:
    """A system as a flat table, in which merging is an update and every value remembers where it was written.

    A channel written in two orders has two values in its row, and they must agree.
    """

    reader: Reader
    rows: dict[tuple[Any, ...], list[_Written]]

    def merged(self, system: models.System | None, path: KeyPath) -> "Settings":
        if system is None:
            return self
        merge = _Merge(self.reader, dict(self.rows), is_top=path == ("system",))
        merge.system(system, path)
        return Settings(self.reader, merge.rows | merge.new)

    def _read(self, key: tuple[Any, ...], convert: Callable[..., Any], default: Any) -> Any:
        row = self.rows.get(key)
        if not row:
            return default
        value = convert(row[0])
        for other in row[1:]:
            if convert(other) != value:
                raise Fault(other.path, "this is given twice, with different values. Keep one.", row[0].path)
        return value

    def _channels(self, table: str) -> list[Any]:
        return sorted({key[1] for key in self.rows if key[0] == table})

    def _trap(self, owner: tuple[Any, ...], reader: Reader) -> experiment.Trap | None:
        frequencies = self._read(
            (*owner, "frequencies"), lambda w: reader.per_axis(w.value, w.path, "frequency", "not negative"), ()
        )
        if (*owner, "center") in self.rows and (*owner, "frequencies") not in self.rows:
            raise Fault(self.rows[*owner, "center"][0].path[:-1], "a trap needs `frequencies`. Add them.")
        origin = (0.0,) * reader.dimensions
        center = self._read((*owner, "center"), lambda w: reader.per_axis(w.value, w.path, "length"), origin)
        if not any(frequencies):
            return None
        return experiment.Trap(frequencies, tuple(c if f else 0.0 for c, f in zip(center, frequencies, strict=True)))

    def _component(self, name: str, shared: Reader) -> experiment.Component:
        mass = shared.scope.masses[name]
        reader, own = shared.within(mass=mass), ("components", name)
        has_trap = any(key[:3] == (*own, "trap") for key in self.rows)
        potential = Sum()
        for key in (("potential",), (*own, "potential")):
            potential += self._read(key, lambda w: reader.formula(w.value, w.path, "energy"), Sum())
        with at(("system", *own)):
            return experiment.Component(
                mass=rounded(mass if reader.natural else mass / HBAR),
                energy=self._read((*own, "energy"), lambda w: reader.constant(w.value, w.path, "energy"), 0.0),
                trap=self._trap((*own, "trap") if has_trap else ("trap",), reader),
                potential=potential.tree(),
            )

    def _coupling(self, pair: tuple[int, int], reader: Reader) -> experiment.Coupling:
        key = ("couplings", pair)
        if (*key, "rabi") not in self.rows:
            raise Fault(self.rows[*key, "phase"][0].path[:-1], "a coupling needs `rabi`. Add it.")

        def phase(written: _Written) -> experiment.Expression:
            return reader.formula(written.value, written.path, "angle").scaled(-1 if written.backwards else 1).tree()

        rabi = self._read((*key, "rabi"), lambda w: reader.formula(w.value, w.path, "energy").tree(), 0.0)
        return experiment.Coupling(pair, rabi, self._read((*key, "phase"), phase, 0.0))

    def resolve(self, at_start: bool = False) -> tuple[experiment.System, float]:
        """The system, and its scattering length of largest magnitude."""
        reader = self.reader.within(at_start=True) if at_start else self.reader
        components = tuple(self._component(name, reader) for name in reader.names)
        # The shared trap is checked even when every component has its own.
        self._trap(("trap",), reader.within(mass=reader.scope.masses[reader.names[0]]))
        transverse = self._read(("transverse",), lambda w: strengths.transverse(w.value, w.path, reader), ())
        geometry = strengths.Geometry(reader, tuple(component.mass for component in components), transverse)

        matrix = [[0.0] * len(components) for _ in components]
        lengths = [0.0]
        for j, k in self._channels("interactions"):
            strength, length = self._read(
                ("interactions", (j, k)), lambda w, pair=(j, k): geometry.interaction(w.value, w.path, pair), (0.0, 0.0)
            )
            matrix[j][k] = matrix[k][j] = strength
            lengths.append(length)
        losses = []
        for powers in self._channels("losses"):
            if kappa := self._read(("losses", powers), lambda w, p=powers: geometry.kappa(w.value, w.path, p), 0.0):
                losses.append(experiment.Loss(powers, kappa))
        couplings = (self._coupling(pair, reader) for pair in self._channels("couplings"))
        system = experiment.System(
            components, tuple(map(tuple, matrix)), tuple(losses), tuple(c for c in couplings if c.rabi != 0)
        )
        return system, max(lengths, key=abs)


class _Merge:
    """Takes the removals of one written `system` out of `rows`, and gathers its values in `new`."""

    def __init__(self, reader: Reader, rows: dict[tuple[Any, ...], list[_Written]], is_top: bool) -> None:
        self.reader, self.rows, self.is_top = reader, rows, is_top
        self.new: dict[tuple[Any, ...], list[_Written]] = {}

    def has(self, prefix: tuple[Any, ...]) -> bool:
        return any(key[: len(prefix)] == prefix for key in (*self.rows, *self.new))

    def put(self, key: tuple[Any, ...], value: Any, path: KeyPath, backwards: bool = False) -> None:
        if value is None:
            self.rows = {other: row for other, row in self.rows.items() if other[: len(key)] != key}
        elif isinstance(value, models.Trap | models.Coupling):
            if not value.model_fields_set:
                raise Fault(path, f"this is empty. Give its `{next(iter(type(value).model_fields))}`, or write null.")
            for name in sorted(value.model_fields_set):
                self.put((*key, name), getattr(value, name), (*path, name), backwards)
        else:
            self.new.setdefault(key, []).append(_Written(value, path, backwards))

    def system(self, system: models.System, path: KeyPath) -> None:
        for name in ("trap", "potential", "transverse"):
            if name in system.model_fields_set:
                self.put((name,), getattr(system, name), (*path, name))
        for name, component in (system.components or {}).items():
            self.component(name, component, (*path, "components", name))
        if not self.is_top and "components" in system.model_fields_set and system.components is None:
            raise Fault((*path, "components"), "components cannot be removed during a run.")
        for table in ("interactions", "losses", "couplings"):
            channels = getattr(system, table)
            if channels is None and table in system.model_fields_set:
                self.put((table,), None, path)
            if channels == {} and self.has((table,)):
                raise Fault((*path, table), f"merging {{}} changes nothing. Write `{table}: null` to switch them off.")
            for name, value in (channels or {}).items():
                self.channel(table, name, value, (*path, table, name))

    def component(self, name: str, component: models.Component | None, path: KeyPath) -> None:
        self.reader.component(name, path)
        if component is None:
            if not self.is_top:
                raise Fault(path, "components cannot be removed during a run. Give the keys to change.")
            return
        given = component.model_fields_set
        changes_mass = not self.is_top and given & {"species", "mass"}
        if changes_mass and mass_of(component, path, self.reader) != self.reader.scope.masses[name]:
            raise Fault(path, "a mass cannot change during a run. Set it in the top-level `system`.")
        if not self.is_top and "trap" in given and component.trap is None and self.has(("trap",)):
            raise Fault(
                (*path, "trap"),
                "null could mean no trap or the shared one. Give `frequencies`: zeros release the component.",
            )
        for key in sorted(given & {"energy", "trap", "potential"}):
            self.put(("components", name, key), getattr(component, key), (*path, key))

    def channel(self, table: str, name: str, value: Any, path: KeyPath) -> None:
        parts = channel_parts(name)
        if table == "losses" and len(parts) > limits.LOSS_ORDER:
            raise Fault(path, f"one loss event can remove at most {limits.LOSS_ORDER} atoms.")
        if table != "losses" and len(parts) != 2:
            raise Fault(path, f"{quoted(name)} is not a pair. Join two components with a dash, as in a-b.")
        indices = [self.reader.component(part, path) for part in parts]
        if table == "couplings" and indices[0] == indices[1]:
            raise Fault(path, "a coupling joins two different components. Use `energy` to shift one.")
        if value is None and self.is_top:
            raise Fault(path, "the value is missing. Give one, or remove the key.")
        key = tuple(map(indices.count, range(len(self.reader.names))) if table == "losses" else sorted(indices))
        backwards = indices != sorted(indices)
        self.put((table, key), value, path, backwards)
        if table == "couplings" and self.is_top and value.phase is None:
            self.put((table, key, "phase"), 0, (*path, "phase"))
