"""The terms that `system.spin_1` stands for.

With n the total density and F the spin density, H = c0 :n^2: / 2 + c2 :F^2: / 2 + q (n_+ + n_-), where
c0 = (g_0 + 2 g_2) / 3, c2 = (g_2 - g_0) / 3 and g_F = 4 pi hbar^2 a_F / m.
"""

from dataclasses import dataclass, field, replace

from ..errors import Fault, KeyPath
from ..experiment import HamiltonianTerm, Operator, Powers, powers_of
from ..formula.algebra import Sum
from .merging import SystemTable, Written
from .strengths import Geometry


@dataclass(frozen=True)
class SpinTerms:
    interactions: dict[tuple[int, ...], Sum] = field(default_factory=dict)
    conversions: dict[tuple[Powers, ...], HamiltonianTerm] = field(default_factory=dict)
    energies: dict[int, Sum] = field(default_factory=dict)
    lengths: tuple[Sum, ...] = ()


def resolve_spin_1(table: SystemTable, geometry: Geometry) -> SpinTerms:
    path, reader = table.path_of("spin_1"), table.reader
    if path is None:
        return SpinTerms()
    written = {key[1]: row[0] for key, row in table.rows.items() if key[0] == "spin_1"}
    if "components" not in written:
        raise Fault(path, "name the `components` with m = +1, 0 and -1, such as [p, z, m].")
    names, names_path, _ = written["components"]
    plus, zero, minus = reader.components(names, names_path, distinct=3)
    if len({geometry.masses[j] for j in (plus, zero, minus)}) > 1:
        raise Fault(names_path, "the three spin states must have one mass.")
    geometry = replace(geometry, reader=reader.within(mass=reader.scope.masses[reader.names[zero]]))
    c0, c2, lengths = _strengths(written, path, geometry, zero)

    pairs = {
        (plus, plus): c0 + c2,
        (minus, minus): c0 + c2,
        (plus, zero): c0 + c2,
        (minus, zero): c0 + c2,
        (zero, zero): c0,
        (plus, minus): c0 + c2.scaled(-1),
    }
    interactions = {tuple(sorted(pair)): strength for pair, strength in pairs.items()}
    sides = tuple(
        sorted((powers_of(atoms, len(reader.names)) for atoms in ((zero, zero), (plus, minus))), reverse=True)
    )
    for key in [("conversions", sides), *(("interactions", pair) for pair in interactions)]:
        if clash := table.path_of(*key):
            raise Fault(clash, "`spin_1` sets this term too. Keep one, or write out all its terms.", path)
    mixing = HamiltonianTerm.conversion(Operator(create=sides[1], annihilate=sides[0]), c2.tree())
    shift = table.read(
        ("spin_1", "quadratic_zeeman"), lambda w: geometry.reader.formula(w.value, w.path, "energy"), Sum()
    )
    return SpinTerms(interactions, {sides: mixing}, {plus: shift, minus: shift}, lengths)


def _strengths(
    written: dict[str, Written], path: KeyPath, geometry: Geometry, j: int
) -> tuple[Sum, Sum, tuple[Sum, ...]]:
    """c0, c2 and the scattering lengths."""
    given = sorted(written.keys() & {"a0", "a2", "c0", "c2"})
    if given not in (["a0", "a2"], ["c0", "c2"]):
        found = f", not {', '.join(given)}" if given else ""
        raise Fault(path, f"give `a0` and `a2`, or `c0` and `c2`{found}. In a segment, null removes a value.")
    read = geometry.collision if given[0] == "a0" else geometry.interaction
    (first, second), lengths = zip(*(read(written[key].value, written[key].path, (j, j)) for key in given), strict=True)
    if given[0] == "c0":
        return first, second, lengths
    return (first + second.scaled(2)).scaled(1 / 3), (second + first.scaled(-1)).scaled(1 / 3), lengths
