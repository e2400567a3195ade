"""What components, observables and variants may be called. The last two become names in the results file."""

import re

from . import limits
from .errors import InputError, quoted

RESULT_NAMES = ("time", "fields", "validity", "provenance")
ERROR_SUFFIXES = {"stderr": "_stderr", "step_error": "_step_error"}
CHECK_SUFFIXES = {"truncation_error": "_truncation_error", "positive_p": "_positive_p"}  # each has errors of its own
RESERVED = (
    *RESULT_NAMES, "x", "y", "z", "kx", "ky", "kz", "nx", "ny", "nz",
    "distance", "spin_axis", "spin_axis_2", "part", "trajectory", "component",
)  # fmt: skip
# The keys of a `system` whose own keys name components, and those of them whose values have a phase.
CHANNEL_TABLES = ("interactions", "losses", "couplings", "conversions", "jumps", "long_range")
PHASED_TABLES = ("couplings", "conversions")
_DASHES = "[-−–—‐‑]"


def channel_parts(key: str) -> list[str]:
    """The components in `a-a-b`."""
    return [part.strip() for part in re.split(_DASHES, key)]


def reaction_sides(key: str) -> list[list[str]]:
    """The components on each side of the arrow in `a-a -> b`. An empty side has none."""
    return [channel_parts(side) if side.strip() else [] for side in re.split(f"{_DASHES}+>|[→⟶]", key)]


def _check_text(name: str) -> None:
    if not name or len(name) > limits.NAME_LENGTH or not name.isprintable() or name != name.strip():
        raise InputError(
            f"a name has 1 to {limits.NAME_LENGTH} printable characters, with no space at either end. Rename it."
        )
    if "/" in name or name.startswith("."):  # HDF5 would read it as a path
        raise InputError(f"{quoted(name)} cannot be stored: a name has no / and no leading dot. Rename it.")


def check_component_name(name: str) -> None:
    _check_text(name)
    if re.search(_DASHES, name):
        raise InputError("a component's name cannot hold a dash, which joins components as in a-b. Rename it.")


def check_variant_name(name: str) -> None:
    _check_text(name)
    if name == "provenance":
        raise InputError("the results file uses the name 'provenance' for its own data. Rename the variant.")


def check_stage_name(name: str) -> None:
    if not name.replace("-", "_").isidentifier() or len(name) > limits.NAME_LENGTH:
        raise InputError("a stage's name is a letter followed by letters, digits, dashes or underscores. Rename it.")


def check_observable_name(name: str) -> None:
    _check_text(name)
    if name in RESERVED or name.endswith(tuple(ERROR_SUFFIXES.values())) or name.startswith("_nc4_non_coord_"):
        raise InputError(
            f"the results file uses the name {quoted(name)} for its own data. "
            f"Rename the observable, for example to {quoted(name + '_value')}."
        )
