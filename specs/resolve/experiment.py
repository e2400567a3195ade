"""From one validated spec, with no variants or sweep left in it, to its `Experiment`."""

import itertools
import math
from dataclasses import replace

from .. import experiment, limits, models
from ..errors import Fault, KeyPath, at
from ..experiment import AXES, Expression, variables
from ..formula.algebra import rounded
from ..formula.operations import value_at
from ..formula.parser import Scope, check_parameter_name
from ..io.profile_files import Profiles
from ..names import check_component_name
from ..positive_p import refuse_beyond_positive_p
from .basis import count_axes, resolve_basis
from .merging import SystemTable, mass_of
from .nonlocal_terms import refuse_unsupported, uniform_axes, with_images
from .observables import resolve_observables, resolve_pulse
from .reader import Reader
from .state import resolve_ground_state, resolve_sampling
from .system import resolve_system


def resolve(spec: models.SpecKeys, files: Profiles, used: set[str]) -> experiment.Experiment:
    """The parameters that the experiment uses are added to `used`."""
    reader = _reader(spec, used)
    table = SystemTable(reader, {}).merged(spec.system, ("system",))
    top = resolve_system(table)
    basis, start = resolve_basis(spec.basis, table), _start(spec)
    prepared = table.merged(start.system, ("ground_state", "system")).at_start()
    at_start = resolve_system(prepared)
    ground_state = resolve_ground_state(start, at_start.system, basis, reader, files)
    sampling = resolve_sampling(spec.sampling or models.Sampling(), ground_state, reader)
    numerics, periodic = _numerics(spec.numerics or models.Numerics(), basis, reader), uniform_axes(ground_state, basis)

    def finished(written: SystemTable, system: experiment.System, stepper: str = numerics.stepper) -> experiment.System:
        refuse_unsupported(written, system, basis, stepper, sampling.state != "mean_field")
        return with_images(system, periodic)

    ground_state = replace(ground_state, system=finished(prepared, ground_state.system, "auto"))

    if len(spec.sequence) > limits.STEPS:
        raise Fault(("sequence",), f"the sequence has more than {limits.STEPS} steps. Shorten it.")
    sequence: list[experiment.Pulse | experiment.Imprint | experiment.Evolve] = []
    periods, total_samples, time = [(at_start, 0.0, 0.0)], 0, 0.0
    for index, step in enumerate(spec.sequence):
        path = ("sequence", str(index), *step.model_fields_set)
        if step.pulse:
            sequence.append(resolve_pulse(step.pulse, path, reader))
        elif step.imprint:
            sequence.append(_imprint(step.imprint, path, reader))
        elif evolve := step.evolve:
            duration = reader.constant(evolve.duration, (*path, "duration"), "time", "positive")
            samples = reader.whole(evolve.samples, (*path, "samples"), 1, limits.SAMPLES)
            total_samples += samples
            if total_samples > limits.SAMPLES:
                raise Fault((*path, "samples"), f"the sequence has more than {limits.SAMPLES} samples. Take fewer.")
            merged = table.merged(evolve.system, (*path, "system"))
            own = resolve_system(merged) if evolve.system else top
            sequence.append(experiment.Evolve(duration, samples, finished(merged, own.system)))
            periods.append((own, time, duration))
            time += duration

    lengths, frequencies, strengths = [0.0], list[float](), [0.0]
    for own, *period in periods:
        pairs = [term.strength for term in own.system.terms if term.operator.order == 4]
        lengths += _sampled(own.scattering_lengths, basis, *period)
        frequencies += map(abs, _sampled(own.transverse, basis, *period))
        strengths += map(abs, _sampled([("div", u, f) for u in pairs for f in own.transverse], basis, *period))
    resolved = experiment.Experiment(
        names=reader.names,
        natural_units=reader.natural,
        system=finished(table, top.system, "auto"),
        basis=basis,
        ground_state=ground_state,
        sampling=sampling,
        sequence=tuple(sequence),
        numerics=numerics,
        observables=resolve_observables(spec.observables, reader),
        scattering_length=max(lengths, key=abs),
        transverse=(min(frequencies, default=0.0), max(strengths)),
    )
    refuse_beyond_positive_p(resolved)
    return resolved


def _start(spec: models.SpecKeys) -> models.GroundState:
    """A reservoir can fill an empty basis."""
    systems = [spec.system, *(step.evolve.system for step in spec.sequence if step.evolve)]
    if spec.ground_state is None and not any(own and own.reservoir for own in systems):
        raise Fault(("ground_state",), "this key is required. Add it.")
    return spec.ground_state or models.GroundState(atoms=0)


def _sampled(formulas: list[Expression], basis: experiment.Basis, start: float, duration: float) -> list[float]:
    """Enough values to show how large the formulas get: over the segment, along the diagonal of the box."""
    values = [value_at(formula, {}) for formula in formulas if not variables(formula)]
    for formula in filter(variables, formulas):
        for moment, place in itertools.product(range(17), range(-4, 5)):
            point = {axis: length * place / 9 for axis, length in zip(AXES, basis.box, strict=False)}
            values.append(value_at(formula, point | {"t": start + duration * moment / 16}))
    return [rounded(value) for value in values if math.isfinite(value)]


def _reader(spec: models.SpecKeys, used: set[str]) -> Reader:
    components, path = spec.system.components or {}, ("system", "components")
    if not 1 <= len(components) <= limits.COMPONENTS:
        raise Fault(path, f"give from 1 to {limits.COMPONENTS} components, such as a: {{species: Rb87}}.")
    for name in spec.parameters:
        with at(("parameters", name)):
            check_parameter_name(name)
    reader = Reader(Scope(spec.units == "natural", spec.parameters, used=used), tuple(sorted(components)))
    masses = {}
    for name, component in components.items():
        with at((*path, name)):
            check_component_name(name)
        masses[name] = mass_of(component, (*path, name), reader)
    first = masses[reader.names[0]]
    # A mistake in an unused parameter is still reported.
    unused = replace(reader.scope, masses=masses, mass=first, used=set())
    for name in spec.parameters:
        with at(("parameters", name)):
            unused.parameter(name).value.tree()
    reader = reader.within(masses=masses, mass=first if len(set(masses.values())) == 1 else None)
    return replace(reader, dimensions=count_axes(spec.basis, spec.system))


def _imprint(imprint: models.Imprint, path: KeyPath, reader: Reader) -> experiment.Imprint:
    if imprint.component is None and len(reader.names) > 1:
        raise Fault((*path, "component"), f"say which component to imprint: {', '.join(reader.names)}.")
    name = reader.names[0] if imprint.component is None else imprint.component
    index = reader.component(name, (*path, "component"))
    phase = reader.within(mass=reader.scope.masses[name]).formula(imprint.phase, (*path, "phase"), "angle")
    return experiment.Imprint(index, phase.tree())


def _numerics(numerics: models.Numerics, basis: experiment.Basis, reader: Reader) -> experiment.Numerics:
    step = None if numerics.step is None else reader.constant(numerics.step, ("numerics", "step"), "time", "positive")
    tolerance = reader.constant(numerics.tolerance, ("numerics", "tolerance"), "number", "positive")
    if tolerance >= 1:
        raise Fault(("numerics", "tolerance"), "the tolerance is a relative error. Give one below 1, such as 1e-3.")
    if numerics.stepper == "runge_kutta" and basis.kind == "plane_wave" and not any(basis.cutoffs):
        raise Fault(
            ("numerics", "stepper"), "plane waves without a cut-off always take the split step. Leave this out."
        )
    count = numerics.positive_p_trajectories
    return experiment.Numerics(
        step,
        tolerance,
        numerics.check_step,
        numerics.precision,
        numerics.keep_fields,
        numerics.stepper,
        numerics.check_truncation,
        None if count is None else reader.whole(count, ("numerics", "positive_p_trajectories"), 1, limits.TRAJECTORIES),
    )
