from dataclasses import replace

import numpy as np
import pytest
from synthetic_records import make_experiment, moments, single_modes, with_vacuum
from systems import make_system
from wignerflow.specs.experiment import Basis, Component, GroundState, Trap
from wignerflow.stages.moments.preflight import preflight
from wignerflow.theory.basis.selection import select_modes

MASS, LENGTH, POINTS = 1.3, 14.6, 40
LINE = Basis("plane_wave", (MASS, MASS), (None, None), (POINTS,), (LENGTH,))
MODES = select_modes(LINE)
(X,) = MODES.position_grid.nodes
TRAP = Trap((0.9,), (0.0,))
FLAT, CLOUD = np.ones(POINTS), np.exp(-(X**2) / 2)


def gas(trap=None, potential=0.0, interaction=0.01):
    return make_system((Component(MASS, trap=trap, potential=potential),) * 2, ((interaction, 0.0), (0.0, interaction)))


def watch(*shapes, atoms=5000.0, system=None, count=60, **changes):
    """One sample for each shape of the first component. The second is empty."""
    rng, samples = np.random.default_rng(0), []
    for shape in shapes:
        amplitudes = MODES.position_grid.project(shape * np.sqrt(atoms / np.sum(np.abs(shape) ** 2)), 0)
        samples.append(with_vacuum(rng, MODES, np.stack([amplitudes, 0 * amplitudes]), count))
    return moments(make_experiment(LINE, system=system or gas(), **changes), np.stack(samples, axis=1))


def test_a_uniform_gas_beside_an_empty_component_is_sound():
    outcome = watch(FLAT, atoms=240.0, count=2000)
    assert not outcome.warnings
    # Vacuum noise leaves 0.01 atoms a mode, and each correction is 0.5 or more.
    np.testing.assert_allclose(outcome["atoms_per_mode"]["value"], [[6, 0]], atol=0.05)
    np.testing.assert_allclose(outcome["density_over_vacuum"]["value"], [[6, 0]], atol=0.05)
    np.testing.assert_allclose(outcome["cutoff_fraction"]["value"], 0, atol=1e-3)


def test_few_atoms_matter_only_when_they_interact():
    (warning,) = watch(FLAT, atoms=20.0, count=400).warnings
    assert "0.5 atoms per mode" in warning and "times the vacuum's" in warning
    assert not watch(FLAT, atoms=20.0, system=gas(interaction=0.0)).warnings


def test_a_single_mode_with_hardly_an_atom_is_in_doubt():
    amplitudes = with_vacuum(np.random.default_rng(1), select_modes(single_modes(2)), np.array([1.2, 0]), 500)
    (warning,) = moments(make_experiment(single_modes(2), system=gas()), amplitudes).warnings
    assert "in doubt" in warning


def test_atoms_at_the_cutoff_are_reported_from_when_they_arrive():
    outcome = watch(FLAT, FLAT + 0.5 * np.exp(2j * np.pi * 18 * X / LENGTH))
    np.testing.assert_allclose(outcome["cutoff_fraction"]["value"][:, 0], [0, 0.2], atol=0.005)
    (warning,) = outcome.warnings
    assert "20%" in warning and "t = 0.7" in warning and "basis.points" in warning


@pytest.mark.parametrize(
    ("system", "first", "warns"),
    [
        (gas(TRAP), FLAT, True),
        (gas(potential=("pow", "x", 4.0)), FLAT, True),
        (gas(), CLOUD, True),
        (gas(potential=("cos", ("mul", 8 * np.pi / LENGTH, "x"))), FLAT, False),
    ],
    ids=["trap", "formula", "wave packet", "lattice"],
)
def test_the_edge_matters_only_to_a_confined_gas(system, first, warns):
    assert ["basis.box" in text for text in watch(first, FLAT, system=system).warnings] == [True] * warns


def test_the_vacuum_at_the_edge_is_not_taken_for_atoms():
    outcome = watch(*[CLOUD] * 50, atoms=100.0, system=gas(TRAP), count=4)
    assert not outcome.warnings
    assert abs(outcome["edge_fraction"]["value"][:, 0].mean()) < 0.002  # the vacuum alone would be 0.01


def test_a_grid_as_fine_as_the_scattering_length_is_reported_in_three_dimensions_only():
    line = watch(FLAT, scattering_length=-0.1)
    np.testing.assert_allclose(line["step_over_scattering_length"]["value"], LENGTH / POINTS / 0.1)
    assert not line.warnings

    cube = Basis("plane_wave", (MASS,), (None,), (4, 2, 3), (1.3, 0.9, 1.1))
    modes, experiment = select_modes(cube), make_experiment(cube, scattering_length=-0.1)
    (warning,) = preflight(experiment, modes)[1]
    assert "only 3.2 scattering lengths" in warning
    assert moments(
        experiment, with_vacuum(np.random.default_rng(1), modes, 30.0 * (modes.energies == 0), 8)
    ).warnings == [warning]
    assert not preflight(replace(experiment, scattering_length=0.01), modes)[1]


def test_preflight_estimates_a_thomas_fermi_cloud():
    system, radius = gas(TRAP), 5.1
    chemical_potential = MASS * (0.9 * radius) ** 2 / 2
    atoms = 4 / 3 * radius * chemical_potential / 0.01
    experiment = make_experiment(LINE, system=system, ground_state=GroundState(system, (atoms, 0.0)))
    rows, warnings = preflight(experiment, MODES)
    assert not warnings
    assert dict(rows)["Cloud radius / basis radius"] == f"x: {radius / (LENGTH / 2):.2f}"
    assert dict(rows)["Peak density / vacuum density"] == f"about {chemical_potential / 0.01 * LENGTH / POINTS:.3g}"
    (crowded,) = preflight(replace(experiment, ground_state=GroundState(system, 8 * atoms)), MODES)[1]
    assert "along x" in crowded and "basis.box" in crowded
    (sparse,) = preflight(replace(experiment, ground_state=GroundState(system, (20.0, 0.0))), MODES)[1]
    assert "atoms per mode" in sparse
