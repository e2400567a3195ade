"""A whole XMDS2 script for a problem, and the table of numbers that it reads."""

import math
from dataclasses import dataclass
from typing import Literal

import numpy as np

from .markup import code, computed, element, needs, noise, repeat, update, vector
from .problem import Problem, number
from .steppers import Block, imaginary_time, runge_kutta, split_step

NAME = "simulation"
TABLE = "table.bin"
LANES = 500  # trajectories of a problem without space that share a path: enough to vectorise, and still in L1
PATIENT_POINTS = 20_000  # patient planning of larger grids takes minutes
INITIAL_SEED = 1

# "rk4" is XMDS2 as it is usually written. "tuned_rk4" adds a rotating frame, and takes losses once in several steps.
Method = Literal["split_step", "rk4", "tuned_rk4"]


@dataclass(frozen=True)
class Plan:
    method: Method
    steps: int  # in a sample interval
    losses: int  # loss steps in a sample interval, a divisor of `steps`; 0 leaves losses inside the RK4 step
    paths: int
    cores: int
    relaxation_steps: int = 0
    single: bool = False


def lanes(problem: Problem) -> int:
    """How many trajectories make one of XMDS2's paths."""
    return 1 if problem.axes else LANES


def table(problem: Problem) -> np.ndarray:
    """The potential, then the real and imaginary parts of the initial state of each component."""
    parts = [problem.potential]
    if problem.ground_state is not None:
        for values in problem.initial_amplitudes if problem.harmonic else problem.initial_fields:
            parts += [values.real, values.imag]
    return np.concatenate([np.ravel(part) for part in parts])


def script(problem: Problem, plan: Plan) -> str:
    interval = problem.evolve.duration / problem.evolve.sample_count
    start = imaginary_time(problem, plan.relaxation_steps) if problem.ground_state is None else _coherent_state(problem)
    if plan.method == "split_step":
        advance = split_step(problem, interval, plan.steps, plan.losses)
    else:
        shift = problem.mean_local_energy if plan.method == "tuned_rk4" else 0.0
        advance = runge_kutta(problem, interval, plan.steps, plan.losses, shift)
    sample, output = _sampling(problem)
    # FFTW plans on first use and XMDS2 saves the plans on exit, so a rehearsal has to save them itself.
    save = [f"fftw{'f' * plan.single}_export_wisdom_to_filename(_fftwWisdomPath.c_str());"] * _uses_fftw(problem)
    leave = update("", None, ["if (rehearsal) {", *save, *["MPI_Finalize();"] * problem.noisy, "exit(0);", "}"])
    sequence = [
        *start.segments,
        *sample.segments,
        repeat(problem.evolve.sample_count, *advance.segments, *sample.segments, leave),
    ]
    simulation = element(
        "simulation",
        element("name", NAME),
        _features(problem, plan),
        _geometry(problem),
        element("driver", name="mpi-multi-path", paths=plan.paths) if problem.noisy else "",
        *_common_vectors(problem),
        *start.vectors,
        *advance.vectors,
        *sample.vectors,
        element("sequence", *sequence),
        output,
        **{"xmds-version": 2},
    )
    return f'<?xml version="1.0" encoding="UTF-8"?>\n{simulation}\n'


def _uses_fftw(problem: Problem) -> bool:
    return problem.modes.kind == "plane_wave"


def _features(problem: Problem, plan: Plan) -> str:
    threads = None if problem.noisy or plan.cores == 1 else plan.cores
    effort = "patient" if problem.grid.size <= PATIENT_POINTS else "measure"
    size = len(table(problem))
    reader = [
        f'FILE *file = fopen("{TABLE}", "rb");',
        f"if (!file || fread(table, sizeof(double), {size}, file) != {size}) exit(1);",
        "fclose(file);",
    ]
    rehearsal = element("argument", name="rehearsal", type="integer", default_value=0)
    return element(
        "features",
        element("auto_vectorise"),
        element("benchmark"),
        element("precision", "single" if plan.single else "double"),
        element("fftw", plan=effort, threads=threads) if _uses_fftw(problem) else "",
        element("openmp", threads=threads) if threads else "",
        element("globals", code([f"double table[{size}];"])),
        element("arguments", rehearsal, code(reader)),
    )


def _geometry(problem: Problem) -> str:
    modes, dimensions = problem.modes, []
    for axis, (name, nodes) in enumerate(zip(problem.axes, problem.grid.nodes, strict=True)):
        if problem.harmonic:
            length = 1 / math.sqrt(modes.masses[0] * modes.frequencies[0, axis])
            extent = {"transform": "hermite-gauss", "length_scale": length, "spectral_lattice": modes.shape[axis]}
        else:
            extent = {"domain": f"({nodes[0]}, {nodes[0] + modes.box[axis]})"}
        dimensions.append(element("dimension", name=name, lattice=len(nodes), **extent))
    if not dimensions:
        dimensions.append(element("dimension", name="lane", type="integer", domain=f"(1, {LANES})"))
    return element("geometry", element("propagation_dimension", "t"), element("transverse_dimensions", *dimensions))


def _flat_index(basis: str, shape: tuple[int, ...]) -> str:
    names = basis.split()[: len(shape)]
    return " + ".join(f"_index_{name} * {math.prod(shape[axis + 1 :])}" for axis, name in enumerate(names)) or "0"


def _common_vectors(problem: Problem) -> list[str]:
    position = problem.position_basis
    vectors = [vector("field", "complex", problem.fields, problem.mode_basis if problem.harmonic else position)]
    if problem.has_potential:
        lookup = f"V = table[{_flat_index(position, problem.grid.shape)}];"
        vectors.append(vector("potential", "real", ["V"], position, [lookup]))
    if problem.modes.projected:
        limit = number((problem.experiment.basis.cutoffs[0] or 1e300) * (1 + 1e-9))
        vectors.append(
            vector("mask", "real", ["inside"], problem.mode_basis, [f"inside = {problem.mode_energy()} <= {limit};"])
        )
    return vectors


def _coherent_state(problem: Problem) -> Block:
    basis = problem.mode_basis if problem.harmonic else problem.position_basis
    shape = problem.modes.shape if problem.harmonic else problem.grid.shape
    size, lines = (
        math.prod(shape),
        [f"const double *entry = table + {problem.grid.size} + {_flat_index(basis, shape)};"],
    )
    for j, field in enumerate(problem.fields):
        lines.append(
            f"{field} = complex(entry[{2 * j * size}], entry[{(2 * j + 1) * size}]) + real(M_SQRT1_2) * xi{j};"
        )
    segments = [update("field vacuum", basis, lines)]
    if problem.modes.projected:
        segments.append(update("field mask", problem.mode_basis, [f"{field} *= inside;" for field in problem.fields]))
    components = [f"xi{j}" for j in range(len(problem.fields))]
    return Block([noise("vacuum", "gaussian", components, basis, INITIAL_SEED)], segments)


def _sampling(problem: Problem) -> tuple[Block, str]:
    """The segment that takes a sample, and the output element. Values are symmetrically ordered."""
    values = {f"norm{j}": f"mod2({field})" for j, field in enumerate(problem.fields)}
    if len(problem.fields) == 1:
        values["pairs"] = "mod2(psi0) * mod2(psi0)"
    else:
        values |= {"overlap_real": "(conj(psi0) * psi1).Re()", "overlap_imag": "(conj(psi0) * psi1).Im()"}
    sums = {f"sum_{name}": value for name, value in values.items()}
    vectors = [computed("sums", "real", sums, needs("field", problem.position_basis), total=True)]
    if problem.harmonic:  # the grid for four fields is not exact for two
        vectors.append(
            computed("count", "real", {"exact_norm": "mod2(psi0)"}, needs("field", problem.mode_basis), total=True)
        )
    lines = [
        f"{name} = {'exact_norm' if problem.harmonic and name == 'norm0' else f'sum_{name}'} / {lanes(problem)};"
        for name in values
    ]
    inputs = needs("sums count" if problem.harmonic else "sums", None)
    group = element("sampling_group", element("moments", " ".join(values)), inputs, code(lines), initial_sample="no")
    # Only an integrator can sample, so one steps a scalar that nothing reads.
    vectors.append(element("vector", element("components", "tick"), name="clock", type="real", dimensions=""))
    operators = element("operators", element("integration_vectors", "clock"), code(["dtick_dt = 0.0;"]))
    sample = element("integrate", element("samples", "1"), operators, algorithm="RK4", interval=1, steps=1)
    return Block(vectors, [sample]), element("output", group, format="hdf5")
