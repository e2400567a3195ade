"""Counts of vortices at known places, in clouds of awkward shapes, with and without the vacuum's noise."""

import numpy as np
import pytest
from synthetic_records import make_experiment, moments, with_vacuum
from wignerflow.specs.experiment import Basis, Observable
from wignerflow.specs.formula.parser import Scope
from wignerflow.theory.basis.selection import select_modes
from wignerflow.theory.ground_state.shapes import from_profiles

GAUSSIAN = "exp(-r^2 / 4)"


def vortex(x, y, charge=1, core=0.3):
    dx, dy = f"(x - {x})", f"(y - {y})"
    return f"(({dx} + {np.sign(charge)} * i * {dy}) / sqrt({dx}^2 + {dy}^2 + {core}^2))^{abs(charge)}"


PAIR = f"{vortex(2, 1)} * {vortex(-1, -3, -1)}"
IN_WALL = f"{vortex(6.7, 0.1, core=0.01)} * {vortex(0.1, -6.6, core=0.01)}"
CLOUDS = {
    "triple": (f"(x + i*y)^3 * {GAUSSIAN}", 3, 3),
    "triple off the centre": (f"(x - 0.7 - i*y)^3 * {GAUSSIAN}", 3, -3),
    "giant": ("(x + i*y)^9 * exp(-r^2 / 3)", 9, 9),
    "ring": (f"exp(-(r - 5)^2) * {vortex(0, 0, 2)}", 2, 2),
    "ring at rest": ("exp(-(r - 5)^2)", 0, 0),
    "sharp ring": (f"step(r - 3) * step(6 - r) * {vortex(0, 0)} * {vortex(4.5, 0, -1)}", 2, 0),
    "ring with a weak link": (f"exp(-(r - 5)^2) * (1 - 0.8 * exp(-(x - 5)^2 - y^2)) * {vortex(0, 0)}", 1, 1),
    "disc": (f"(1 - tanh((r - 6) / 0.2)) * {PAIR} * {IN_WALL}", 2, 0),
    "disc that fills the box": (f"(1 - tanh((r - 7.6) / 0.2)) * {vortex(1, 2)}", 1, 1),
    "near a hard wall": (f"step(6 - abs(x)) * step(6 - abs(y)) * {vortex(5.2, 1)}", 1, 1),
    "two boxes": (f"step(6 - abs(x)) * step(abs(x) - 0.6) * step(6 - abs(y)) * {PAIR} * {vortex(0, 4)}", 2, 0),
    "obstacle": (f"step(6.5 - r) * step((x + 3)^2 + (y - 2)^2 - 2) * {vortex(-3, 2, 2)} * {vortex(2, 1, -1)}", 3, 1),
    "periodic, with cores on the edges": ("sin(pi * x / 8) + i * sin(pi * y / 8)", 4, 0),
}


def counts(profile, atoms=1e6, trajectories=0, cutoff=None):
    """The mean number and net charge."""
    basis = Basis("plane_wave", (1.0,), (cutoff,), (64, 60), (16.0, 16.0))
    modes, shape = select_modes(basis), Scope(True, {"r": "sqrt(x^2 + y^2)"}).evaluate(profile).value.tree()
    state = from_profiles(modes, [shape])
    states = np.sqrt(atoms) * state[None] / np.linalg.norm(state)
    if trajectories:
        states = with_vacuum(np.random.default_rng(1), modes, states[0], trajectories)
    observables = [Observable(name, "vortices", (0,), signed=name == "net") for name in ("all", "net")]
    outcome = moments(make_experiment(basis, observables, state="coherent" if trajectories else "mean_field"), states)
    return outcome["all"]["value"][0], outcome["net"]["value"][0]


@pytest.mark.parametrize("trajectories", [0, 16], ids=["mean field", "noisy"])
@pytest.mark.parametrize("name", CLOUDS)
def test_cores_and_holes_count_and_walls_do_not(name, trajectories):
    profile, *expected = CLOUDS[name]
    assert counts(profile, trajectories=trajectories) == pytest.approx(expected, abs=1e-9)


@pytest.mark.parametrize("cutoff", [None, 30.0])
@pytest.mark.parametrize("name", ["triple", "ring", "disc"])
def test_with_only_tens_of_atoms_in_a_cell(name, cutoff):
    profile, *expected = CLOUDS[name]
    assert counts(profile, 4e4, 32, cutoff) == pytest.approx(expected, abs=0.1)


@pytest.mark.parametrize("name", ["giant", "ring", "disc that fills the box", "periodic, with cores on the edges"])
def test_the_charge_survives_with_a_few_atoms_in_a_cell(name):
    profile, number, charge = CLOUDS[name]
    found_number, found_charge = counts(profile, 2e4, 32)
    assert found_number >= number - 0.1 and found_charge == pytest.approx(charge, abs=0.2)


def test_the_vacuum_has_none():
    assert counts(GAUSSIAN, 1e-3, 32) == (0, 0)
