"""The methods of time stepping, and which suits the structure of given equations. All take the Stratonovich drift."""

from dataclasses import dataclass

from ..equations.dynamics import Dynamics


@dataclass(frozen=True)
class Stepper:
    name: str
    order: int  # without jumps; with them the order is 2 in the drift, and at least 1/2 path by path in the noise
    jump_within_step: bool  # a jump step falls in the middle of a unitary step, or else after one
    fewest_batched: int  # steps in one call to a backend, however large the grid
    cost: float  # of a step for each value on the grid, relative to the first below


SPLIT_STEP = Stepper("Strang splitting", 2, True, 32, 1.0)
NONLOCAL_SPLIT_STEP = Stepper("Strang splitting", 2, True, 32, 2.0)
PROJECTED_SPLIT_STEP = Stepper("projected splitting", 2, False, 32, 1.2)
RUNGE_KUTTA = Stepper("interaction-picture RK4", 4, False, 8, 3.5)


@dataclass(frozen=True)
class Tableau:
    """An explicit Runge-Kutta method for part of a step, in which each stage uses only the one before it."""

    weights: tuple[float, ...]  # of each stage's change in the result
    advances: tuple[float, ...]  # of each stage's change in the argument of the next


HEUN = Tableau((1 / 2, 1 / 2), (1.0, 0.0))
CLASSICAL_RK4 = Tableau((1 / 6, 1 / 3, 1 / 3, 1 / 6), (1 / 2, 1 / 2, 1.0, 0.0))


def stepper(dynamics: Dynamics) -> Stepper:
    """Splitting is exact for single modes until they exchange atoms. Then the higher order saves more than it costs.

    With a projector either may be cheaper, and step control tries both.
    """
    modes, splits = dynamics.modes, dynamics.splits
    is_lattice = modes.dimensions and not modes.projected
    if not dynamics.is_local or (is_lattice and dynamics.equation.axis_energies is None):
        return NONLOCAL_SPLIT_STEP if is_lattice else RUNGE_KUTTA
    if modes.projected:
        return PROJECTED_SPLIT_STEP if splits else RUNGE_KUTTA
    if splits is None:
        splits = not (dynamics.couplings or dynamics.mixing)
    return SPLIT_STEP if splits or modes.dimensions else RUNGE_KUTTA


def order(dynamics: Dynamics) -> int:
    return 2 if dynamics.has_jumps else stepper(dynamics).order


def jump_method(dynamics: Dynamics) -> Tableau:
    """Noise that only moves atoms or turns phases must keep the norm, which Heun's method would let creep up.

    It would also bias the moments of doubled fields at first order.
    """
    turns = any(any(jump.create) and any(jump.annihilate) for jump in dynamics.channels)
    return CLASSICAL_RK4 if turns or dynamics.classical else HEUN
