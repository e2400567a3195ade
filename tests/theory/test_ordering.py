from itertools import product

import numpy as np
import pytest
import qutip
from wignerflow.theory.statistics.ordering import normal_product, one_body_offsets, vacuum_spread
from wignerflow.theory.statistics.spin import spin_matrices


def total(terms, fields):
    return sum(
        term.weight * np.prod([fields[j].conj() for j in term.create] + [fields[j] for j in term.annihilate], axis=0)
        for term in terms
    )


@pytest.mark.parametrize(("r", "s"), list(product(range(4), range(1, 4))))
def test_wigner_averages_give_the_moments_of_a_nonclassical_state(r, s):
    state = (qutip.basis(12, 1) + 0.7j * qutip.basis(12, 2) - (0.4 + 0.3j) * qutip.basis(12, 4)).unit()
    line = np.linspace(-6, 6, 121)
    weights = qutip.wigner(state, line, line, g=2) * (line[1] - line[0]) ** 2
    density = 2.3  # one mode in a volume of 1 / 2.3
    field = (line + 1j * line[:, None]) * np.sqrt(density)
    exact = qutip.expect(qutip.create(12) ** r * qutip.destroy(12) ** s, state) * density ** ((r + s) / 2)
    assert np.sum(weights * total(normal_product((0,) * r, (0,) * s, [density]), [field])) == pytest.approx(
        exact, abs=1e-8
    )


def test_the_vacuum_has_no_pairs_and_the_stated_spread():
    nodes, weights = np.polynomial.laguerre.laggauss(8)
    vacuum, components = [2.3, 0.6], (0, 0, 1)
    fields = np.broadcast_arrays(np.sqrt(nodes * vacuum[0] / 2)[:, None], np.sqrt(nodes * vacuum[1] / 2))
    values = total(normal_product(components, components, vacuum), fields)
    assert weights @ values @ weights == pytest.approx(0, abs=1e-12)
    assert np.sqrt(weights @ values**2 @ weights) == pytest.approx(vacuum_spread(components, vacuum))


def test_spin_offsets_count_shared_modes_across_and_all_modes_along_z():
    mean, covariance = one_body_offsets(spin_matrices((0, 1), 2), np.array([[7.0, 5.0], [5.0, 11.0]]))
    np.testing.assert_allclose(mean, [0, 0, (7 - 11) / 4])
    np.testing.assert_allclose(covariance, np.diag([5 / 8, 5 / 8, (7 + 11) / 16]))
