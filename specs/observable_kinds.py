"""The kinds of observable, and the arguments of each."""

from typing import NamedTuple


class ObservableKind(NamedTuple):
    arguments: tuple[str, ...]
    meaning: str
    spatial: bool = False  # needs a basis with axes


_PAIR = ("between",)
KINDS = {
    "population": ObservableKind(("component",), "Number of atoms"),
    "number_variance": ObservableKind(("component", "weights"), "Variance of the number, or of a weighted sum"),
    "visibility": ObservableKind(_PAIR, "2 abs(mean of the integral of conj(Psi_a) Psi_b) / (N_a + N_b)"),
    "spin": ObservableKind(_PAIR, "Mean collective spin"),
    "spin_covariance": ObservableKind(_PAIR, "Covariance matrix of the collective spin"),
    "phase_noise": ObservableKind(_PAIR, "Spread of the relative phase"),
    "squeezing": ObservableKind(_PAIR, "Wineland's xi^2, not in dB"),
    "entanglement": ObservableKind(_PAIR, "Spin inseparability criterion between two pairs"),
    "epr": ObservableKind(_PAIR, "Reid's inference criterion between two pairs"),
    "density": ObservableKind(("component", "integrate"), "Density profile", spatial=True),
    "momentum_density": ObservableKind(("component", "integrate"), "Profile in wave number", spatial=True),
    "mode_population": ObservableKind(("component", "integrate"), "Atoms per mode, in ascending k or n", spatial=True),
    "position": ObservableKind(("component", "axis"), "Mean position", spatial=True),
    "width": ObservableKind(("component", "axis"), "Root-mean-square size", spatial=True),
    "moment": ObservableKind(("create", "annihilate", "integrate"), "Any local product of field operators"),
    "correlation": ObservableKind(("components",), "Integrated local g2, g3, ..."),
    "coherence": ObservableKind(("component", "axis"), "g1 against distance", spatial=True),
    "condensate_fraction": ObservableKind(("component",), "Largest eigenvalue of the one-body matrix over N"),
    "energy": ObservableKind((), "Mean of the Hamiltonian"),
}
