"""Physical constants (CODATA 2022) and atomic masses (NIST, Atomic Weights and Isotopic Compositions 4.1), in SI.

They are written out, not taken from SciPy, so that a library upgrade cannot change a cache key.
"""

import math
import re

from ..errors import InputError, quoted, suggestion

PLANCK = 6.62607015e-34
HBAR = PLANCK / (2 * math.pi)
BOLTZMANN = 1.380649e-23
ELECTRON_VOLT = 1.602176634e-19
BOHR_RADIUS = 5.29177210544e-11
DALTON = 1.66053906892e-27

# Bosonic isotopes that have been condensed, in daltons.
SPECIES = {
    "H1": 1.00782503223, "He4": 4.00260325413, "Li7": 7.0160034366, "Na23": 22.9897692820, "K39": 38.9637064864,
    "K41": 40.9618252579, "Ca40": 39.962590863, "Cr52": 51.94050623, "Sr84": 83.9134191, "Rb85": 84.9117897379,
    "Sr86": 85.9092606, "Rb87": 86.9091805310, "Sr88": 87.9056125, "Cs133": 132.9054519610, "Dy162": 161.9268056,
    "Dy164": 163.9291819, "Er166": 165.9302995, "Er168": 167.9323767, "Yb168": 167.9338896, "Yb170": 169.9347664,
    "Yb174": 173.9388664, "Yb176": 175.9425764,
}  # fmt: skip


def species_mass(name: str) -> float:
    """The mass in kg of `Rb87`, `87Rb`, `Rb-87`, `rb87` or `⁸⁷Rb`."""
    text = re.sub(r"[\s_^{}*\-‐‑–−]", "", name.translate(str.maketrans("⁰¹²³⁴⁵⁶⁷⁸⁹", "0123456789")))
    text = re.sub(r"^(\d+)(\D+)$", r"\2\1", text).capitalize()
    if text not in SPECIES:
        raise InputError(f"unknown species {quoted(name)}. {suggestion(text, SPECIES)} Or give its `mass`.")
    return SPECIES[text] * DALTON
