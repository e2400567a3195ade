import numpy as np
import pytest
from problems import oscillators, plane_waves
from wignerflow.theory.basis.hermite import hermite_functions, product_rule, uniform_rule
from wignerflow.theory.basis.selection import select_modes

BASES = [
    plane_waves(5, 8),
    plane_waves(12, 7, cutoffs=(3.0, 1.9)),
    plane_waves(6, cutoffs=(None, 1.9)),
    oscillators(5, 2, 4, cutoffs=(5.2, 4.1)),
    oscillators(6, 3, alike=False),
]


def random_state(modes):
    real, imaginary = np.random.default_rng(3).normal(size=(2, *modes.mask.shape))
    return (real + 1j * imaginary) * modes.mask


@pytest.mark.parametrize("basis", BASES)
def test_modes_are_orthonormal_and_add_up_to_the_vacuum_density(basis):
    modes = select_modes(basis)
    state = random_state(modes)
    for grid in (modes.position_grid, modes.momentum_grid, modes.quadrature([2, 4])):
        for j in range(2):
            np.testing.assert_allclose(grid.project(grid.expand(state[j], j), j), state[j], atol=1e-7)
            vacuum = np.broadcast_to(modes.vacuum_density(grid, j) * grid.volumes(), grid.shape)
            assert vacuum.sum() == pytest.approx(modes.counts[j], rel=1e-7)


@pytest.mark.parametrize("basis", BASES[1:])
def test_a_cubic_term_does_not_alias(basis):
    modes = select_modes(basis)
    state = random_state(modes)
    fine = modes.uniform_grid(8)

    def cubic(grid):
        return grid.project(np.abs(grid.expand(state[0], 0)) ** 2 * grid.expand(state[1], 1), 1) / grid.cell

    np.testing.assert_allclose(cubic(modes.quadrature([4])), cubic(fine), atol=1e-6)


def test_plane_wave_points_are_cell_centres():
    basis = plane_waves(4)
    np.testing.assert_allclose(
        select_modes(basis).position_grid.nodes[0] / basis.box[0], [-3 / 8, -1 / 8, 1 / 8, 3 / 8]
    )


def test_each_component_has_its_own_mass_in_the_cut_off():
    basis = plane_waves(31, cutoffs=(3.0, 3.0))
    expected = [2 * int(np.sqrt(2 * mass * 3.0) * basis.box[0] / (2 * np.pi)) + 1 for mass in basis.masses]
    assert select_modes(basis).counts.tolist() == expected == [11, 9]


@pytest.mark.parametrize("count", [1, 9, 900])
def test_high_oscillator_states_stay_normalised(count):
    for nodes, weights in (product_rule(count, (2,)), uniform_rule(count, [1.0], [0.0], 3)):
        assert weights @ hermite_functions(count, nodes)[:, -1] ** 2 == pytest.approx(1, abs=1e-9)
