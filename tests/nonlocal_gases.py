"""Small gases with dispersions, rotation, long-range forces and a reservoir."""

LATTICE = {"kind": "plane_wave", "points": [8, 6], "box": [7.3, 6.1]}
BASES = {"lattice": LATTICE, "cutoff": LATTICE | {"cutoff": 3.4}, "oscillator": {"kind": "harmonic", "modes": [4, 3]}}
KERNELS = {"a-a": {"kernel": "0.02 * exp(-kx^2 - ky^2 / 2) * (1 + t)"}, "a-b": {"kernel": "-0.01 / (1 + kx^2)"}}
RESERVOIR = {"temperature": "9 - t", "chemical_potential": "1.5 + t", "gamma": 0.07}


def gas(basis, system, **changes):
    return {
        "units": "natural",
        "system": {
            "components": {"a": {}, "b": {"mass": 1.3, "energy": 0.2}},
            "trap": {"frequencies": [0.9, 1.2]},
            "interactions": {"a-a": 0.011, "a-b": 0.007},
        }
        | system,
        "basis": BASES[basis],
        "ground_state": {"atoms": {"a": 300, "b": 120}, "profile": "exp(-((x - 0.4)^2 + y^2) / 2 + 0.5 * i * y)"},
        "sampling": {"trajectories": 5, "seed": 3},
        "sequence": [{"evolve": {"duration": 0.36, "samples": 2}}],
        "numerics": {"step": 0.02, "keep_fields": True, "precision": "double", "check_step": False},
        "observables": {"E": {"kind": "energy"}, "L": {"kind": "angular_momentum"}},
    } | changes


def dispersed(formula):
    return {"components": {"a": {"dispersion": formula}, "b": {"mass": 1.3}}}


MIXED = {"couplings": {"a-b": {"rabi": 0.6}}, "losses": {"a-b": {"kappa": 0.002}}}
EVERYTHING = {"rotation": "0.4 + t", "long_range": KERNELS, "reservoir": RESERVOIR} | MIXED
SYSTEMS = {
    "lattice, everything": ("lattice", EVERYTHING),
    "cutoff, everything": ("cutoff", EVERYTHING),
    "oscillator, everything": ("oscillator", EVERYTHING | {"long_range": {"a-b": KERNELS["a-b"]}}),
    "moving dispersion": ("lattice", dispersed("(kx - 0.3 * ky)^2 + sin(kx) * t") | {"long_range": KERNELS}),
    "even dispersion": ("lattice", dispersed("-cos(kx) - 0.5 * cos(ky)") | {"reservoir": RESERVOIR}),
}
# For the checks of the generated source. Between them they have every routine that these terms and positive-P add.
DOUBLED = {
    "sampling": {"trajectories": 2, "representation": "positive_p"},
    "numerics": {"step": 0.02, "check_step": False},
}
DIPOLES = {"trap": {"frequencies": [0.9, 1.2, 1]}, "long_range": {"a-a": {"dipolar": 0.002}}}
PROGRAMS = {
    "split step": gas(*SYSTEMS["lattice, everything"]),
    "Runge-Kutta": gas(*SYSTEMS["cutoff, everything"]),
    "moving dispersion": gas(*SYSTEMS["moving dispersion"]),
    "positive-P": gas("lattice", MIXED | {"long_range": KERNELS}, **DOUBLED),
    "dipoles": gas("lattice", DIPOLES) | {"basis": {"kind": "plane_wave", "points": [3, 4, 2], "box": [7.3, 6.1, 5]}},
}
