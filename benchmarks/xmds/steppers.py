"""The ways in which XMDS2 advances the fields over one sample interval."""

import math
from dataclasses import dataclass

from .markup import code, computed, element, needs, noise, repeat, update, vector
from .problem import Problem, number

LOSS_SEED = 2


@dataclass(frozen=True)
class Block:
    """Part of a script: the vectors that it declares, and its segments of the sequence."""

    vectors: list[str]
    segments: list[str]


def split_step(problem: Problem, interval: float, steps: int, losses: int) -> Block:
    """Strang splitting from filters, with a Heun step of the losses `losses` times among the `steps`."""
    step, fields, position = interval / steps, problem.fields, problem.position_basis
    vectors = []
    if problem.axes:
        for name, time in [("whole", step), ("half", step / 2)]:
            factor = f"{name}_factor = polar(real(1), real({number(-time)} * {problem.mode_energy()}));"
            vectors.append(vector(name, "complex", [f"{name}_factor"], problem.mode_basis, [factor]))

    def linear(fraction: float) -> str:
        if problem.axes:
            name = "whole" if fraction == 1 else "half"
            factor = f"{name}_factor" if fraction > 0 else "conj(half_factor)"
            return update(f"field {name}", problem.mode_basis, [f"{field} *= {factor};" for field in fields])
        lines = [f"const complex old{j} = {field};" for j, field in enumerate(fields)]
        for field, row in zip(fields, problem.coupling_propagator(fraction * step), strict=True):
            lines.append(f"{field} = {' + '.join(f'{number(value)} * old{k}' for k, value in enumerate(row))};")
        return update("field", position, lines)

    def phase(time: float) -> str:
        # GCC fuses a sine and a cosine of one angle into a call that it cannot vectorise; two cosines it can.
        turns = [
            f"{field} *= complex(cos({number(time)} * e{j}), cos({number(time)} * e{j} + real(M_PI_2)));"
            for j, field in enumerate(fields)
        ]
        return update(
            "field potential" if problem.has_potential else "field", position, [*problem.local_energies(fields), *turns]
        )

    plain = [phase(step), linear(1)]
    if losses:
        every = steps // losses
        vectors.append(_loss_noise(problem, "gaussian"))
        loss = _heun_loss(problem, every * step)
        # A loss in every step is not slow beside the phase, which must then be halved around it to keep the order.
        middle = [phase(step / 2), loss, phase(step / 2)] if every == 1 else [phase(step), loss]
        body = repeat(losses, repeat((every - 1) // 2, *plain), *middle, linear(1), repeat(every // 2, *plain))
    else:
        body = repeat(steps, *plain)
    # Taking back half of the last linear step costs no transform.
    return Block(vectors, [linear(0.5), body, linear(-0.5)])


def runge_kutta(problem: Problem, interval: float, steps: int, losses: int, shift: float) -> Block:
    """Interaction-picture RK4. The losses are split off `losses` times; with 0, any are part of every step."""
    inline = bool(problem.evolve.system.jumps) and not losses
    vectors = [_loss_noise(problem, "wiener")] if inline or losses else []
    if problem.modes.projected:
        # Transforming a copy leaves the field among its modes: two transforms an evaluation instead of three.
        copies = {f"copy{j}": field for j, field in enumerate(problem.fields)}
        vectors.append(computed("copy", "complex", copies, needs("field", problem.mode_basis)))
    sources = [f"copy{j}" if problem.modes.projected else field for j, field in enumerate(problem.fields)]

    def equations(name: str, rates: list[str], inputs: list[str], setup: list[str], linear: bool) -> str:
        operator, basis = "", problem.position_basis
        if linear and problem.axes:
            kinetic = code([f"L = -i * real({problem.mode_energy()});"])
            names = element("operator_names", "L")
            operator = element(
                "operator", names, kinetic, kind="ip", type="imaginary", constant="yes", basis=problem.mode_basis
            )
        if problem.modes.projected:
            values = {f"{name}{j}": rate for j, rate in enumerate(rates)}
            vectors.append(computed(name, "complex", values, needs(" ".join(["copy", *inputs]), basis), setup=setup))
            rates, inputs, setup, basis = [f"inside * {key}" for key in values], [name, "mask"], [], problem.mode_basis
        lines = [
            f"d{field}_dt = {f'L[{field}] + ' if operator else ''}{rate};"
            for field, rate in zip(problem.fields, rates, strict=True)
        ]
        integrated = element("integration_vectors", "field", basis=basis)
        return element("operators", operator, integrated, needs(" ".join(inputs), None), code([*setup, *lines]))

    rates = [f"e{j} * complex({source}.Im(), -{source}.Re())" for j, source in enumerate(sources)]
    if inline:
        rates = [f"{rate} + {loss}" for rate, loss in zip(rates, problem.loss_rates(sources), strict=True)]
    inputs = ["potential"] * problem.has_potential + ["loss_noise"] * inline
    for between, rabi, phase in problem.couplings:
        assert phase == 0
        for j, k in (between, between[::-1]):
            rates[j] += f" + {number(rabi / 2)} * complex({sources[k]}.Im(), -{sources[k]}.Re())"
    motion = equations("force", rates, inputs, problem.local_energies(sources, shift), linear=True)
    home = "k" if problem.modes.projected else None

    def advance(count: int) -> str:
        time = repr(interval * count / steps)
        return (
            element("integrate", motion, algorithm="RK4", interval=time, steps=count, home_space=home) if count else ""
        )

    if not losses:
        return Block(vectors, [advance(steps)])
    every = steps // losses
    drain = equations("drain", problem.loss_rates(sources), ["loss_noise"], [], linear=False)
    loss = element(
        "integrate", drain, algorithm="SI", iterations=2, interval=repr(interval / losses), steps=1, home_space=home
    )
    return Block(
        vectors, [advance(every // 2), repeat(losses - 1, loss, advance(every)), loss, advance(every - every // 2)]
    )


def imaginary_time(problem: Problem, steps: int) -> Block:
    """Split-step relaxation from the Thomas-Fermi profile."""
    interaction, atoms = problem.relaxation_terms()
    position, trap = problem.position_basis, problem.experiment.ground_state.system.components[0].trap
    assert trap is not None
    # More steps are both shorter and last longer, so that one ladder takes both errors to zero.
    step = 0.1 / min(trap.frequencies) / math.sqrt(steps)
    factor = [f"decay_factor = exp({number(-step / 2)} * {problem.mode_energy()});"]
    vectors = [
        vector("decay", "real", ["decay_factor"], problem.mode_basis, factor),
        computed("norm", "real", {"atoms": "mod2(psi0)"}, needs("field", position), total=True),
    ]
    guess = f"psi0 = sqrt(fmax({number(problem.thomas_fermi_potential())} - V, 0.0) / {number(interaction)});"
    local = [
        f"const real scale = {number(atoms)} / atoms;",
        f"psi0 *= sqrt(scale) * exp({number(-step)} * (V + {number(interaction)} * scale * mod2(psi0)));",
    ]
    nonlinear = update("field potential norm", position, local)
    half = update("field decay", problem.mode_basis, ["psi0 *= decay_factor;"])
    whole = update("field decay", problem.mode_basis, ["psi0 *= decay_factor * decay_factor;"])
    normalise = update("field norm", position, [f"psi0 *= sqrt({number(atoms)} / atoms);"])
    start = update("field potential", position, [guess])
    return Block(vectors, [start, half, repeat(steps - 1, nonlinear, whole), nonlinear, half, normalise])


def _loss_noise(problem: Problem, kind: str) -> str:
    channels = [f"eta{channel}" for channel in range(len(problem.evolve.system.jumps))]
    return noise("loss_noise", kind, channels, problem.position_basis, LOSS_SEED)


def _heun_loss(problem: Problem, time: float) -> str:
    fields, scale = problem.fields, 1 / math.sqrt(time)
    guesses = [f"guess{j}" for j in range(len(fields))]
    lines = [f"const complex slope{j} = {rate};" for j, rate in enumerate(problem.loss_rates(fields, scale))]
    lines += [f"const complex guess{j} = {field} + {number(time)} * slope{j};" for j, field in enumerate(fields)]
    for j, rate in enumerate(problem.loss_rates(guesses, scale)):
        lines.append(f"{fields[j]} += {number(time / 2)} * (slope{j} + {rate});")
    return update("field loss_noise", problem.position_basis, lines)
