"""Every kind of observable, and every kind of record that they ask for."""

from . import (
    cloud,
    coherence,
    condensate,
    correlation,
    counting,
    custom,
    energy,
    moment,
    overlap,
    spins,
)
from . import densities as profiles
from .estimator import Kind, Recorder

KINDS = {
    "population": Kind(overlap.request, counting.population),
    "number_variance": Kind(overlap.request, counting.number_variance, needs_noise=True),
    "visibility": Kind(overlap.request, spins.visibility),
    "spin": Kind(overlap.request, spins.spin),
    "spin_covariance": Kind(overlap.request, spins.spin_covariance, needs_noise=True),
    "phase_noise": Kind(overlap.request, spins.phase_noise, needs_noise=True),
    "squeezing": Kind(overlap.request, spins.squeezing, needs_noise=True),
    "entanglement": Kind(overlap.request, spins.entanglement, needs_noise=True),
    "epr": Kind(overlap.request, spins.epr, needs_noise=True),
    "density": Kind(profiles.request, profiles.profile),
    "momentum_density": Kind(profiles.request, profiles.profile),
    "mode_population": Kind(profiles.request, profiles.profile),
    "position": Kind(cloud.request, cloud.position),
    "width": Kind(cloud.request, cloud.width),
    "moment": Kind(moment.request, moment.moment),
    "correlation": Kind(correlation.request, correlation.correlation, needs_noise=True),
    "coherence": Kind(coherence.request, coherence.coherence),
    "condensate_fraction": Kind(condensate.request, condensate.condensate_fraction, needs_noise=True),
    "energy": Kind(energy.request, energy.energy),
    "custom": Kind(custom.request, custom.custom),
}

RECORDERS: dict[str, Recorder] = {
    "overlap": overlap.recorder,
    "cloud": cloud.recorder,
    "density": profiles.recorder,
    "momentum_density": profiles.recorder,
    "mode_population": profiles.recorder,
    "moment": moment.recorder,
    "correlation": correlation.recorder,
    "coherence": coherence.recorder,
    "amplitudes": condensate.recorder,
    "energy": energy.recorder,
    "custom": custom.recorder,
}
