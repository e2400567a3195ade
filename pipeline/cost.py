"""Rough needs of an experiment, worked out without allocating anything of its size."""

import math
from dataclasses import dataclass

from ..specs.experiment import Basis, Evolve, Experiment
from ..stages.sampling import working_memory
from ..theory.basis.hermite import uniform_rule

INTERPRETER_BYTES = 3 * 10**8
COMPILE_SECONDS = 8
DENSE_SECONDS = 1.5e-13  # per (byte of working memory)^1.5, for thermal and Bogoliubov states
STEP_SECONDS = 1e-8  # per value on the grid and step, for the OpenCL backend on a couple of cores
FIELD_COPIES = 24  # the ground state's vectors and temporaries; a few trajectories need no more
PROFILES = ("density", "momentum_density", "mode_population", "moment")


@dataclass(frozen=True)
class Cost:
    memory: int  # bytes
    disk: int
    seconds: float  # to within a factor of several
    limiting_key: str  # the spec key that most of the memory comes from


def estimate(experiment: Experiment) -> Cost:
    basis, trajectories = experiment.basis, experiment.sampling.trajectories
    components, profile = len(basis.masses), _profile_shape(basis)
    projected = basis.kind == "harmonic" or (basis.kind == "plane_wave" and any(c is not None for c in basis.cutoffs))
    values = components * max(math.prod(profile), math.prod(_padded_shape(basis)) if projected else 0)
    segments = [item for item in experiment.sequence if isinstance(item, Evolve)]
    samples = 1 + sum(segment.samples for segment in segments)

    each = 8 * samples * components * (components + (3 * len(profile) + 4) * bool(profile))
    fields = 16 * samples * components * math.prod(profile)
    each += fields * experiment.numerics.keep_fields
    pooled = whole = 0
    for observable in experiment.observables:
        if observable.kind in PROFILES:
            pooled += 16 * samples * math.prod(n for axis, n in enumerate(profile) if axis not in observable.axes)
        elif observable.kind == "correlation":
            each += fields // 2
            whole += fields * min(trajectories, 32) // 2
        elif observable.kind == "condensate_fraction":
            each += 16 * samples * components * math.prod(basis.shape)

    size_key = "basis.points" if basis.kind == "plane_wave" else "basis"
    needs = {
        size_key: 16 * values * (FIELD_COPIES + 3 * min(trajectories, 8) * (1 + projected)),
        "sampling.state": working_memory(experiment),
        "observables": 8 * pooled + whole + 4 * each * min(trajectories, 8),
    }
    steps = sum(max(segment.samples, segment.duration / _likely_step(experiment, segment)) for segment in segments)
    seconds = STEP_SECONDS * (6 if projected else 1) * values * steps * (1.25 * trajectories + 4)
    seconds += COMPILE_SECONDS + DENSE_SECONDS * needs["sampling.state"] ** 1.5
    disk = (
        needs["sampling.state"] // 5
        + each * (trajectories + 16)
        + pooled * (3 + trajectories * values // 2**18)
        + 32 * values
    )
    return Cost(INTERPRETER_BYTES + sum(needs.values()), disk, seconds, max(needs, key=needs.__getitem__))


def _profile_shape(basis: Basis) -> tuple[int, ...]:
    if basis.kind != "harmonic":
        return basis.shape
    shape = []
    for axis, count in enumerate(basis.shape):
        lengths = [
            (mass * trap.frequencies[axis]) ** -0.5 for mass, trap in zip(basis.masses, basis.traps, strict=True)
        ]
        shape.append(len(uniform_rule(count, lengths, [trap.center[axis] for trap in basis.traps], 3)[0]))
    return tuple(shape)


def _padded_shape(basis: Basis) -> tuple[int, ...]:
    if basis.kind == "harmonic" or None in basis.cutoffs:
        return tuple(2 * count for count in basis.shape)
    reach = max(math.sqrt(2 * mass * (cutoff or 0)) for mass, cutoff in zip(basis.masses, basis.cutoffs, strict=True))
    return tuple(
        2 * min(n, int(reach * length / math.pi) + 1) for n, length in zip(basis.shape, basis.box, strict=True)
    )


def _likely_step(experiment: Experiment, segment: Evolve) -> float:
    """The given step, or one radian of the fastest mode."""
    basis = experiment.basis
    if experiment.numerics.step is not None:
        return experiment.numerics.step
    if basis.kind == "single_mode":
        return segment.duration / 100
    if basis.kind == "harmonic":
        fastest = max(n * f for trap in basis.traps for n, f in zip(basis.shape, trap.frequencies, strict=True))
    else:
        fastest = sum((math.pi * n / length) ** 2 for n, length in zip(basis.shape, basis.box, strict=True))
        fastest /= 2 * min(basis.masses)
    return 1 / min(fastest, max(math.inf if cutoff is None else cutoff for cutoff in basis.cutoffs))
