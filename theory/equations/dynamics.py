"""The Stratonovich equations of one segment, in the form that every backend integrates.

With psi in cell units, n = abs(psi)^2 and w_l a unit complex Wiener process at each point,

    d psi_j = -i [ E_j psi_j + P_j ( (V_j + sum_k U_jk n_k) psi_j + sum_k Omega_jk psi_k ) ] dt
              + P_j [ sum of decays x psi_j dt + sum of kicks x dw_l ]

E is diagonal in the modes. The interaction and loss terms are read off the Wigner transform in `wigner`.

Each increment of w_l is turned by the phase that the channel's product of fields has as the loss step begins. That
leaves its distribution alone, but ties it to the condensate. Otherwise two runs on one Brownian path would feel
unrelated noise as soon as their overall phases, thousands of radians, had drifted apart by one.
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import combinations_with_replacement

import numpy as np

from ...specs.experiment import Coupling, Expression, System, Trap
from ..basis.grids import Grid, along
from ..basis.modes import Modes
from ..errors import RunError
from ..expressions import AXES, at_time, evaluate, product, total, variables
from . import wigner


@dataclass(frozen=True, eq=False)
class Decay:
    """rate x the product of n_k^densities_k. Loss makes the rate negative."""

    component: int
    rate: np.ndarray
    densities: wigner.Powers


@dataclass(frozen=True, eq=False)
class Kick:
    """amplitude x the product of conj(psi_k)^conjugates_k, driven by the noise of one loss channel."""

    component: int
    channel: int
    amplitude: np.ndarray
    conjugates: wigner.Powers


@dataclass(frozen=True, eq=False)
class Dynamics:
    """Arrays over the grid are broadcast no further than needed."""

    modes: Modes
    grid: Grid
    offsets: np.ndarray  # each component's constant energy, which is part of E
    potentials: tuple[np.ndarray, ...]  # the static part of V, with the interaction's vacuum correction
    moving_potentials: tuple[Expression, ...]
    interactions: np.ndarray
    couplings: tuple[Coupling, ...] = ()
    decays: tuple[Decay, ...] = ()
    kicks: tuple[Kick, ...] = ()
    channels: tuple[wigner.Powers, ...] = ()  # the product of fields behind each noise
    kinetic: bool = True  # false for an imprint, which takes no time
    # An energy moved from V to E. It changes no result, but Runge-Kutta errors grow with what is left in V.
    frame: float = 0.0

    def axis_energies(self, component: int, axis: int) -> np.ndarray:
        """E is the sum of these over the axes."""
        return self.modes.axis_energies(component, axis) * self.kinetic + self.offsets[component] * (axis == 0)

    @cached_property
    def energies(self) -> np.ndarray:
        """E, (component, *shape)."""
        return self.modes.energies * self.kinetic + along(self.offsets, 0, 1 + self.modes.dimensions)

    def local_energy(self, component: int, densities: np.ndarray, time: float) -> np.ndarray:
        """V_j + sum_k U_jk n_k, for densities (component, *grid)."""
        moving = evaluate(self.moving_potentials[component], self.grid.coordinates, time)
        return self.potentials[component] + moving + np.tensordot(self.interactions[component], densities, 1)

    def densities(self, amplitudes: np.ndarray) -> np.ndarray:
        return np.stack([np.abs(self.grid.expand(part, j)) ** 2 for j, part in enumerate(amplitudes)])

    def in_frame_of(self, amplitudes: np.ndarray, time: float) -> "Dynamics":
        """With `frame` at the mean local energy of these atoms, or of the grid when there are none."""
        densities = self.densities(amplitudes)
        energies = np.stack([self.local_energy(j, densities, time) for j in range(len(densities))])
        weights = densities * self.grid.volumes()
        # Rounded, so that ground states from different backends give the same frame.
        return replace(self, frame=float(f"{np.average(energies, weights=weights if weights.any() else None):.3g}"))


def trap_potential(trap: Trap | None, mass: float) -> Expression:
    if trap is None:
        return 0.0
    return total(
        *(
            product(mass * frequency**2 / 2, ("pow", total(axis, -center), 2.0))
            for axis, frequency, center in zip(AXES, trap.frequencies, trap.center, strict=False)
        )
    )


def extra_potential(modes: Modes, system: System, j: int) -> Expression:
    """The trap and potential beyond what `modes.energies` holds. The internal energy is not in it."""
    component = system.components[j]
    trap = trap_potential(component.trap, component.mass) if modes.dimensions else 0.0
    if modes.kind == "harmonic":
        own = Trap(tuple(map(float, modes.frequencies[j])), tuple(map(float, modes.centers[j])))
        trap = 0.0 if component.trap == own else total(trap, ("neg", trap_potential(own, component.mass)))
    return total(trap, component.potential)


def integration_grid(modes: Modes, system: System) -> Grid:
    """The smallest grid that integrates every local term of `system`."""
    orders = {2 * sum(loss.powers) for loss in system.losses}
    if np.any(system.interactions):
        orders.add(4)
    if system.couplings or any(extra_potential(modes, system, j) != 0 for j in range(modes.components)):
        orders.add(2)
    return modes.quadrature(orders)


def system_dynamics(modes: Modes, system: System, quantum: bool) -> Dynamics:
    """The truncated Wigner equations, or with `quantum` false the Gross-Pitaevskii ones."""
    grid = integration_grid(modes, system)
    components = range(modes.components)
    vacuum = [modes.vacuum_density(grid, j) * quantum for j in components]

    def coefficient(monomial: wigner.Monomial, value: float) -> np.ndarray:
        """Of a drift term psi_j x densities, with its vacuum densities filled in."""
        factors = (density**power for density, power in zip(vacuum, monomial.vacuum, strict=True) if power)
        return np.asarray(math.prod(factors, start=value / grid.cell ** sum(monomial.conjugate)))

    parts = [_static_and_moving(extra_potential(modes, system, j)) for j in components]
    potentials = [finite_values(static, grid, "A potential") for static, _ in parts]
    interactions = np.zeros((modes.components,) * 2)
    for pair in combinations_with_replacement(components, 2):
        strength = system.interactions[pair[0]][pair[1]]
        for j, drift in enumerate(wigner.interaction(*pair, modes.components).stratonovich if strength else ()):
            for monomial, value in drift.items():
                if any(monomial.conjugate):
                    interactions[j, monomial.conjugate.index(1)] += coefficient(monomial, strength * value)
                else:
                    potentials[j] = potentials[j] + coefficient(monomial, strength * value)

    decays, kicks = [], []
    for channel, loss in enumerate(system.losses):
        process = wigner.loss(loss.powers)
        for j in components:
            for monomial, value in process.stratonovich[j].items():
                decays.append(Decay(j, coefficient(monomial, loss.kappa * value), monomial.conjugate))
            for monomial, value in process.noise[j].items() if quantum else ():
                variance = loss.kappa * grid.cell ** (1 - sum(monomial.conjugate)) / grid.volumes()
                kicks.append(Kick(j, channel, float(value) * np.sqrt(variance), monomial.conjugate))

    offsets = np.array([component.energy for component in system.components])
    moving = tuple(moving for _, moving in parts)
    losses = tuple(decays), tuple(kicks), tuple(loss.powers for loss in system.losses if quantum)
    return Dynamics(modes, grid, offsets, tuple(potentials), moving, interactions, system.couplings, *losses)


def imprint_dynamics(modes: Modes, component: int, phase: Expression, time: float) -> Dynamics:
    """Evolving under this for unit time applies exp(i P phase P), which keeps the vacuum whole."""
    grid = modes.quadrature([2, 4])
    potential = -finite_values(at_time(phase, time), grid, "An imprinted phase")
    middle = (potential.max() + potential.min()) / 2
    chosen = np.arange(modes.components) == component
    potentials = tuple(potential - middle if own else np.zeros(()) for own in chosen)
    still = (0.0,) * modes.components
    return Dynamics(modes, grid, middle * chosen, potentials, still, np.zeros((len(chosen),) * 2), kinetic=False)


def finite_values(expression: Expression, grid: Grid, what: str, time: float = 0.0) -> np.ndarray:
    values = evaluate(expression, grid.coordinates, time)
    if not np.isfinite(values).all():
        raise RunError(f"{what} is not finite at some point of the grid. Mend its formula.")
    return values


def _static_and_moving(expression: Expression) -> tuple[Expression, Expression]:
    if "t" not in variables(expression):
        return expression, 0.0
    if isinstance(expression, tuple) and expression[0] == "add":
        static, moving = zip(*map(_static_and_moving, expression[1:]), strict=True)
        return total(*static), total(*moving)
    return 0.0, expression


def coupling_matrix(coupling: Coupling) -> tuple[Expression, Expression]:
    """The real and imaginary parts of Omega_jk."""
    if coupling.phase == 0:
        return product(0.5, coupling.rabi), 0.0
    return product(0.5, coupling.rabi, ("cos", coupling.phase)), product(-0.5, coupling.rabi, ("sin", coupling.phase))


def coupling_rotation(coupling: Coupling, duration: float) -> tuple[Expression, Expression, Expression]:
    """c, and the real and imaginary parts of s, in exp(-i Omega duration) = [[c, -i s], [-i conj(s), c]]."""
    angle = product(duration / 2, coupling.rabi)
    sine = ("sin", angle)
    if coupling.phase == 0:
        return ("cos", angle), sine, 0.0
    return ("cos", angle), product(sine, ("cos", coupling.phase)), product(-1.0, sine, ("sin", coupling.phase))
