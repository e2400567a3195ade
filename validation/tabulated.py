"""The specs in cases/, each against figures computed by independent code. A table's first lines say by which."""

import csv
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from ruamel.yaml import YAML
from xarray import Dataset

from .checker import Known, Problem

CASES = Path(__file__).parent / "cases"


def _problem(stem: str, name: str, reference: str) -> Problem:
    path = CASES / stem

    def known(data: Dataset) -> Iterator[Known]:
        lines = path.with_suffix(".csv").read_text().splitlines()
        rows = list(csv.DictReader(line for line in lines if not line.startswith("#")))
        for observable in dict.fromkeys(row["observable"] for row in rows):
            own = [row for row in rows if row["observable"] == observable]
            index = tuple(np.array([row["index"].split() for row in own], int).T)
            values, tolerances = (np.array([row[key] for row in own], float) for key in ("value", "tolerance"))
            yield Known(observable, values, index, allowance=tolerances, sigmas=0)

    return Problem(name, reference, YAML(typ="safe").load(path.with_suffix(".yaml")), known)


PROBLEMS = [
    _problem("three_body", "three-body loss", "master equation"),
    _problem("two_mode_squeezing", "one-axis twisting", "number-state expansion"),
    _problem("harmonic_loss", "two-body loss in oscillator modes", "dense-matrix Wigner code"),
    _problem("bogoliubov", "warm uniform gas", "Bogoliubov theory"),
    _problem("counting", "counting statistics of a warm gas", "Bogoliubov theory"),
    _problem("reservoir", "gas in a reservoir", "Hamiltonian Monte Carlo"),
    _problem("equilibrium", "equilibrium state", "Hamiltonian Monte Carlo"),
    _problem("quasicondensate", "quasicondensate", "phase diffusion"),
    _problem("rotation", "ideal gas in a turning trap", "normal modes"),
    _problem("vortex_lattice", "three vortices", "A. Andriati's table, and direct minimisation"),
    _problem("dipolar", "Gaussian cloud of dipoles", "closed form"),
    _problem("few_atoms", "two atoms in a lossy junction, in positive-P", "QuTiP"),
    _problem("sech_pulse", "shaped pulse", "Rosen-Zener formula"),
    _problem("spin_mixing", "spin mixing from vacuum", "exact diagonalisation"),
    _problem("driven_kerr", "driven mode with gain and dephasing", "QuTiP"),
    _problem("moving_coefficients", "coefficients in space and time", "SciPy's solve_ivp"),
    _problem("brief_pulse", "5 us pulse in 100 ms", "Bessel function"),
    _problem("pulse_train", "train of fifty kicks", "matrix exponentials"),
    _problem("phase_jump", "drive whose phase jumps", "Rabi formula"),
    _problem("switch", "trap that jumps", "classical motion"),
    _problem("ring_imprint", "current on a ring, with a cut-off", "plane wave"),
    _problem("vortex_imprint", "vortex, with a cut-off", "oscillator level"),
    _problem("cutoff_barrier", "narrow barrier, with a cut-off", "direct minimisation"),
    _problem("raman_ground_state", "Raman-coupled ground state", "lowest eigenvalue"),
    _problem("tilted_double_well", "barely tilted double well", "dense diagonalisation"),
    _problem("hard_wall", "very high walls", "dense diagonalisation"),
]
