import numpy as np
import pytest
from scipy.optimize import minimize
from scipy.spatial.transform import Rotation
from wignerflow.theory.statistics.entanglement import inference, inseparability

LENGTHS = (7.0, 4.0)


def oriented(joint, seed):
    """Spins and their covariance, from that of the components across them, with each spin turned at random."""
    turn = np.zeros((6, 6))
    turn[:3, :3], turn[3:, 3:] = Rotation.random(2, seed).as_matrix()
    covariance = np.diag([0, 0, 9.0, 0, 0, 5.0])
    covariance[np.ix_([0, 1, 3, 4], [0, 1, 3, 4])] = joint
    return (turn @ [0, 0, LENGTHS[0], 0, 0, LENGTHS[1]])[None, None], (turn @ covariance @ turn.T)[None, None]


def random_covariance(seed):
    rng = np.random.default_rng(seed)
    axes = np.linalg.qr(rng.normal(size=(4, 4))).Q
    if seed % 2:  # mostly local squeezing, where the product has several narrow minima of nearly equal depth
        axes = np.linalg.qr(np.kron(np.eye(2), np.ones((2, 2))) * rng.normal(size=(4, 4)) + 0.02 * axes).Q
    return axes * np.exp(rng.uniform(1, 4, 4) * [1, -1, 1, -1]) @ axes.T


@pytest.mark.parametrize("seed", range(16))
def test_inseparability_finds_the_least_product_over_all_angles(seed):
    joint = random_covariance(seed)

    def product(angles, sign):
        (cu, cv), (su, sv) = np.cos(angles), np.sin(angles)
        rows = np.array([cu, su, cv, sv]), np.array([-su, cu, -sign * sv, sign * cv])
        return np.prod([np.sum(row * (joint @ row), axis=0) for row in rows], axis=0)

    grid = np.reshape(np.meshgrid(np.linspace(0, np.pi, 250), np.linspace(0, 2 * np.pi, 500)), (2, -1))
    least = min(minimize(product, grid[:, product(grid, sign).argmin()], (sign,)).fun for sign in (-1, 1))
    assert inseparability(*oriented(joint, seed)).item() == pytest.approx(np.sqrt(least) / np.mean(LENGTHS), rel=1e-6)


def test_inference_is_the_least_product_of_the_errors_of_the_best_estimates():
    joint = random_covariance(2)
    angles = np.linspace(0, np.pi, 2000, endpoint=False)
    rows = np.stack([np.cos(angles), np.sin(angles)], axis=1)
    own_a, own_b = (np.sum(rows @ block * rows, axis=1) for block in (joint[:2, :2], joint[2:, 2:]))
    left = own_a - np.max((rows @ joint[:2, 2:] @ rows.T) ** 2 / own_b, axis=1)
    expected = np.sqrt(np.min(left * np.roll(left, 1000))) / (LENGTHS[0] / 2)
    assert inference(*oriented(joint, 0)).item() == pytest.approx(expected, rel=0.01)


@pytest.mark.parametrize("criterion", [inference, inseparability])
def test_coherent_spins_lie_on_the_bound_and_negative_variances_show(criterion):
    coherent = np.diag(np.repeat(LENGTHS, 2) / 2)
    assert criterion(*oriented(coherent, 1)).item() == pytest.approx(1)
    assert criterion(*oriented(-coherent, 1)).item() == pytest.approx(-1)
