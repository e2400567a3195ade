"""The one list of the kinds of observable."""

from typing import NamedTuple


class ObservableKind(NamedTuple):
    # In `theory.observables`. It has a function named as the kind, and a `request` for what evolution must record.
    module: str
    arguments: tuple[str, ...]
    meaning: str  # empty for a kind that only Python can give
    spatial: bool = False  # needs a basis with axes
    needs_noise: bool = False  # says nothing about a mean field


_ONE, _PAIR, _PROFILE, _AXIS = ("component",), ("between",), ("component", "integrate"), ("component", "axis")
KINDS = {
    "population": ObservableKind("counting", _ONE, "Number of atoms"),
    "number_variance": ObservableKind(
        "counting", (*_ONE, "weights"), "Variance of the number, or of a weighted sum", needs_noise=True
    ),
    "visibility": ObservableKind("spins", _PAIR, "2 abs(mean of the integral of conj(Psi_a) Psi_b) / (N_a + N_b)"),
    "spin": ObservableKind("spins", _PAIR, "Mean collective spin"),
    "spin_covariance": ObservableKind("spins", _PAIR, "Covariance matrix of the collective spin", needs_noise=True),
    "phase_noise": ObservableKind("spins", _PAIR, "Spread of the relative phase", needs_noise=True),
    "squeezing": ObservableKind("spins", _PAIR, "Wineland's xi^2, not in dB", needs_noise=True),
    "entanglement": ObservableKind("spins", _PAIR, "Spin inseparability criterion between two pairs", needs_noise=True),
    "epr": ObservableKind("spins", _PAIR, "Reid's inference criterion between two pairs", needs_noise=True),
    "density": ObservableKind("densities", _PROFILE, "Density profile", spatial=True),
    "momentum_density": ObservableKind("densities", _PROFILE, "Profile in wave number", spatial=True),
    "mode_population": ObservableKind("densities", _PROFILE, "Atoms per mode, in ascending k or n", spatial=True),
    "position": ObservableKind("cloud", _AXIS, "Mean position", spatial=True),
    "width": ObservableKind("cloud", _AXIS, "Root-mean-square size", spatial=True),
    "moment": ObservableKind("moment", ("create", "annihilate", "integrate"), "Any local product of field operators"),
    "correlation": ObservableKind("correlation", ("components",), "Integrated local g2, g3, ...", needs_noise=True),
    "coherence": ObservableKind("coherence", _AXIS, "g1 against distance", spatial=True),
    "condensate_fraction": ObservableKind(
        "condensate", _ONE, "Largest eigenvalue of the one-body matrix over N", needs_noise=True
    ),
    "energy": ObservableKind("energy", (), "Mean of the Hamiltonian"),
    "custom": ObservableKind("custom", ("function", "units"), ""),
}
WRITTEN_KINDS = {name: kind for name, kind in KINDS.items() if kind.meaning}
