"""From one validated spec, with no variants or sweep left in it, to its `Experiment`."""

from dataclasses import replace

from .. import experiment, limits, models
from ..errors import Fault, KeyPath, at
from ..formula.parser import Scope, check_parameter_name
from ..io.profile_files import Profiles
from ..names import check_component_name
from .basis import count_axes, resolve_basis
from .observables import resolve_observable, resolve_pulse
from .reader import Reader
from .state import resolve_ground_state, resolve_sampling
from .system import Settings, mass_of


def resolve(spec: models.Spec, files: Profiles, used: set[str]) -> experiment.Experiment:
    """The parameters that the experiment uses are added to `used`."""
    reader = _reader(spec, used)
    settings = Settings(reader, {}).merged(spec.system, ("system",))
    system, length = settings.resolve()
    basis = resolve_basis(spec.basis, system, reader)
    at_start, start_length = settings.merged(spec.ground_state.system, ("ground_state", "system")).resolve(True)
    ground_state = resolve_ground_state(spec.ground_state, at_start, basis, reader, files)

    if len(spec.sequence) > limits.STEPS:
        raise Fault(("sequence",), f"the sequence has more than {limits.STEPS} steps. Shorten it.")
    sequence: list[experiment.Pulse | experiment.Imprint | experiment.Evolve] = []
    lengths, total_samples = [start_length], 0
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
            own = settings.merged(evolve.system, (*path, "system")).resolve() if evolve.system else (system, length)
            sequence.append(experiment.Evolve(duration, samples, own[0]))
            lengths.append(own[1])

    return experiment.Experiment(
        names=reader.names,
        natural_units=reader.natural,
        system=system,
        basis=basis,
        ground_state=ground_state,
        sampling=resolve_sampling(spec.sampling or models.Sampling(), ground_state.method, reader),
        sequence=tuple(sequence),
        numerics=_numerics(spec.numerics or models.Numerics(), reader),
        observables=tuple(resolve_observable(name, written, reader) for name, written in spec.observables.items()),
        scattering_length=max(lengths, key=abs),
    )


def _reader(spec: models.Spec, used: set[str]) -> Reader:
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


def _numerics(numerics: models.Numerics, reader: Reader) -> experiment.Numerics:
    step = None if numerics.step is None else reader.constant(numerics.step, ("numerics", "step"), "time", "positive")
    tolerance = reader.constant(numerics.tolerance, ("numerics", "tolerance"), "number", "positive")
    if tolerance >= 1:
        raise Fault(("numerics", "tolerance"), "the tolerance is a relative error. Give one below 1, such as 1e-3.")
    return experiment.Numerics(step, tolerance, numerics.check_step, numerics.precision, numerics.keep_fields)
