"""Resolves the initial state: `ground_state` and `sampling`."""

from dataclasses import replace
from typing import Any

from .. import experiment, limits, models
from ..errors import Fault, KeyPath, at
from ..io.profile_files import Profiles
from .reader import Reader


def resolve_ground_state(
    written: models.GroundState, system: experiment.System, basis: experiment.Basis, reader: Reader, files: Profiles
) -> experiment.GroundState:
    atoms = _atoms(written.atoms, reader)
    filled = [count > 0 for count in atoms] if isinstance(atoms, tuple) else [True] * len(reader.names)
    couplings = written.system.couplings if written.system else None
    if isinstance(written.atoms, dict) and any((couplings or {}).values()):
        message = "couplings are off while `atoms` is given by component. Give one total, or remove them."
        raise Fault(("ground_state", "system", "couplings"), message)
    system = _blanked(system, filled) if isinstance(atoms, tuple) else replace(system, losses=())
    method: Any = written.method or ("imaginary_time" if written.profile is None else "profile")
    if (method == "profile") != (written.profile is not None):
        raise Fault(("ground_state", "method"), "give either `profile`, or `method: imaginary_time` or `thomas_fermi`.")
    if method == "thomas_fermi" and not isinstance(atoms, tuple):
        raise Fault(("ground_state", "atoms"), "thomas_fermi cannot share out a total. Give the atoms by component.")
    if method != "profile":
        return experiment.GroundState(system, atoms, method)

    path = ("ground_state", "profile")
    given = written.profile
    by_name = isinstance(given, dict) and ("file" in reader.names or "file" not in given)
    shapes: list[experiment.Expression | experiment.ProfileFile | None] = [None] * len(filled)
    for name, raw in (given if by_name else dict.fromkeys(reader.names, given)).items():
        where = (*path, name) if by_name else path
        index = reader.component(name, where)
        shape = _profile(raw, where, basis, reader.within(at_start=True, mass=reader.scope.masses[name]), files)
        if filled[index] and shape == 0:
            raise Fault(where, f"the profile is zero everywhere, but component {name} has atoms.")
        shapes[index] = shape if filled[index] else None
    for name, has_atoms, profile in zip(reader.names, filled, shapes, strict=True):
        if has_atoms and profile is None:
            raise Fault(path, f"component {name} has atoms but no profile. Add one, or give `atoms` by component.")
    return experiment.GroundState(system, atoms, "profile", tuple(shapes))


def _atoms(written: Any, reader: Reader) -> tuple[float, ...] | float:
    path = ("ground_state", "atoms")
    if not isinstance(written, dict):
        total = reader.constant(written, path, "number", "not negative")
        return total if total and len(reader.names) > 1 else (total,) * len(reader.names)
    atoms = [0.0] * len(reader.names)
    for name, raw in written.items():
        atoms[reader.component(name, (*path, name))] = reader.constant(raw, (*path, name), "number", "not negative")
    return tuple(atoms)


def _blanked(system: experiment.System, filled: list[bool]) -> experiment.System:
    """Without what cannot affect a state of fixed populations, so that changing it keeps the cached state."""
    components = tuple(
        replace(component, energy=0.0) if has_atoms else experiment.Component(component.mass)
        for component, has_atoms in zip(system.components, filled, strict=True)
    )
    interactions = tuple(
        tuple(strength if filled[j] and filled[k] else 0.0 for k, strength in enumerate(row))
        for j, row in enumerate(system.interactions)
    )
    return experiment.System(components, interactions)


def _profile(
    raw: Any, path: KeyPath, basis: experiment.Basis, reader: Reader, files: Profiles
) -> experiment.Expression | experiment.ProfileFile:
    if not isinstance(raw, dict):
        if isinstance(raw, str) and raw.endswith(".npy"):
            raise Fault(path, "to read a file, write {file: NAME.npy}.")
        return reader.formula(raw, path, "any").tree()
    if list(raw) != ["file"] or not isinstance(raw["file"], str):
        raise Fault(path, "a profile is a formula or {file: NAME.npy}.")
    with at((*path, "file")):
        profile = files.get(raw["file"])
    if basis.kind == "plane_wave" and profile.values.shape != basis.shape:
        message = f"the array has shape {profile.values.shape}, but the grid has {basis.shape}. Save one value a point."
        raise Fault((*path, "file"), message)
    return profile


def resolve_sampling(written: models.Sampling, method: str, reader: Reader) -> experiment.Sampling:
    state, where = written.state, ("sampling", "temperature")
    trajectories = reader.whole(written.trajectories, ("sampling", "trajectories"), 1, limits.TRAJECTORIES)
    seed = reader.whole(written.seed, ("sampling", "seed"), 0, 2**limits.SEED_BITS - 1)
    temperature = 0.0
    if written.temperature is not None:
        temperature = reader.constant(written.temperature, where, "energy", "not negative")
    elif state == "thermal":
        raise Fault(where, "a thermal state needs a temperature. Add one.")
    if state == "mean_field":
        return experiment.Sampling("mean_field")
    if state == "coherent" and temperature:
        raise Fault(where, "a coherent state has no temperature. Set `state: thermal` or `bogoliubov`, or remove it.")
    if state == "bogoliubov" and method == "thomas_fermi":
        message = "Bogoliubov modes need a stationary state. Use `ground_state.method: imaginary_time`."
        raise Fault(("sampling", "state"), message)
    return experiment.Sampling(state, temperature, trajectories, seed)
