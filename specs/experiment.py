"""A spec after validation: plain, frozen numbers in canonical form. This is all that the stages see.

Lengths are in metres and times in seconds (or natural units), and hbar is divided out: an energy, a potential or a
temperature is an angular frequency, a mass is m / hbar and an interaction is U / hbar. Components are indices into
`Experiment.names`, which is sorted. Equivalent specs give equal objects, so these are what cache keys hash.
"""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, Literal, TypeAlias

# A number, one of "x", "y", "z", "t", or (operation, operand, ...). `theory.expressions` lists the operations.
Expression: TypeAlias = float | str | tuple[Any, ...]


@dataclass(frozen=True)
class Trap:
    frequencies: tuple[float, ...]
    center: tuple[float, ...]


@dataclass(frozen=True)
class Component:
    mass: float
    energy: float = 0.0
    trap: Trap | None = None
    potential: Expression = 0.0  # the shared potential plus its own; the trap is not in it


@dataclass(frozen=True)
class Loss:
    powers: tuple[int, ...]  # atoms removed from each component
    kappa: float  # positive, and already reduced to the basis's dimensions


@dataclass(frozen=True)
class Coupling:
    """Omega_jk = rabi / 2 x exp(-i phase) for `between` = (j, k), with j < k."""

    between: tuple[int, int]
    rabi: Expression
    phase: Expression = 0.0


@dataclass(frozen=True)
class System:
    components: tuple[Component, ...]
    interactions: tuple[tuple[float, ...], ...]  # symmetric, and already reduced to the basis's dimensions
    losses: tuple[Loss, ...] = ()  # sorted by powers
    couplings: tuple[Coupling, ...] = ()  # sorted by pair


@dataclass(frozen=True)
class Basis:
    kind: Literal["plane_wave", "harmonic", "single_mode"]
    masses: tuple[float, ...]
    cutoffs: tuple[float | None, ...]  # per component: kinetic energy, or oscillator energy with the zero point
    shape: tuple[int, ...] = ()  # points or modes per axis; worked out from the cut-off when that stands alone
    box: tuple[float, ...] = ()  # plane waves only
    traps: tuple[Trap, ...] = ()  # per component; oscillator modes only


@dataclass(frozen=True)
class ProfileFile:
    """Complex wave function values on the points of density profiles, read when the spec is loaded."""

    digest: str
    values: Any = field(compare=False, repr=False)  # a NumPy array; fields with compare=False stay out of keys


@dataclass(frozen=True)
class GroundState:
    """`system` has no losses. With `atoms` per component it has no couplings, and empty components are blanked."""

    system: System
    atoms: tuple[float, ...] | float
    method: Literal["imaginary_time", "thomas_fermi", "profile"] = "imaginary_time"
    # Per component: the shape of the wave function, which is then normalised. None for an empty component.
    profiles: tuple[Expression | ProfileFile | None, ...] = ()


@dataclass(frozen=True)
class Sampling:
    state: Literal["coherent", "mean_field", "thermal", "bogoliubov"] = "coherent"
    temperature: float = 0.0
    trajectories: int = 1
    seed: int = 0


@dataclass(frozen=True)
class Pulse:
    between: tuple[int, int]
    angle: float
    phase: float = 0.0
    angle_noise: float = 0.0  # standard deviations from shot to shot, in radians
    phase_noise: float = 0.0


@dataclass(frozen=True)
class Imprint:
    """Multiplies the component by exp(i phase)."""

    component: int
    phase: Expression


@dataclass(frozen=True)
class Evolve:
    duration: float
    samples: int
    system: System  # merged over the top-level one


@dataclass(frozen=True)
class Numerics:
    step: float | None = None
    tolerance: float = 1e-3
    check_step: bool = True
    precision: Literal["double", "single"] = "double"
    keep_fields: bool = False


@dataclass(frozen=True)
class Observable:
    """One observable, with every default filled in.

    `components` holds `component` (all of them when it is left out), `between` (four indices for two pairs) or
    `components`. `axes` holds `integrate` (sorted) or the one `axis`.
    """

    name: str
    kind: str
    components: tuple[int, ...] = ()
    axes: tuple[int, ...] = ()
    weights: tuple[float, ...] = ()  # number_variance: always one for each component
    create: tuple[int, ...] = ()  # moment: sorted
    annihilate: tuple[int, ...] = ()
    ordering: Literal["normal", "symmetric"] = "normal"
    readout: Pulse | None = None
    # Kind "custom", from Python only: the function, a digest of its code that stands for it in keys, and its units.
    function: Callable[..., Any] | None = field(default=None, compare=False)
    fingerprint: str = ""
    units: str = ""


@dataclass(frozen=True)
class Experiment:
    names: tuple[str, ...]
    natural_units: bool
    system: System
    basis: Basis
    ground_state: GroundState
    sampling: Sampling
    sequence: tuple[Pulse | Imprint | Evolve, ...]
    numerics: Numerics
    observables: tuple[Observable, ...]  # in the order written
    # The 3D scattering length of largest magnitude in any segment, for the check against the grid step; 0 if none.
    scattering_length: float = 0.0
