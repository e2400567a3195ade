"""The Wigner transform against the closed forms of Opanchuk and Drummond (2013)."""

from fractions import Fraction as F
from itertools import product
from math import factorial, prod

import numpy as np
import pytest
from wignerflow.specs.experiment import Operator, powers_of
from wignerflow.theory.equations.wigner import Monomial, collect, commutator, dissipator


def loss(powers):
    return dissipator(Operator((0,) * len(powers), powers))


def interaction(j, k, components):
    powers = powers_of((j, k), components)
    return commutator(Operator(powers, powers)).scaled(F(1, 1 + (j == k)))


CHANNELS = [(1,), (2,), (3,), (4,), (1, 1), (0, 2), (2, 1), (2, 2), (1, 1, 1), (2, 0, 1)]


def polynomial(*terms):
    """From (coefficient, by_field, by_conjugate, field, conjugate, vacuum), each a string of one power a component."""
    return collect((Monomial(*(tuple(map(int, part)) for part in parts.split())), F(value)) for value, parts in terms)


def with_conjugates(terms, sign=1):
    mirrored = {
        Monomial(m.by_conjugate, m.by_field, m.conjugate, m.field, m.vacuum): sign * v for m, v in terms.items()
    }
    return terms | mirrored


def value_at(terms, psi, vacuum):
    return sum(
        float(value) * np.prod(psi**m.field * psi.conj() ** m.conjugate * vacuum**m.vacuum)
        for m, value in terms.items()
    )


@pytest.mark.parametrize("powers", CHANNELS)
def test_loss_has_the_general_closed_form(powers):
    def q(n, j, k, m):
        below = 2 ** (j + k + m) * prod(map(factorial, (m, j, k, n - k - m, n - j - m)))
        return F((-1) ** m * factorial(n) ** 2, below)

    expected = []
    orders = list(product(*(range(n + 1) for n in powers)))
    for j, k, m in product(orders, repeat=3):
        field, conjugate = (tuple(map(int, np.subtract(powers, order) - m)) for order in (j, k))
        if min(field + conjugate) >= 0:
            value = (2 - (-1) ** sum(j) - (-1) ** sum(k)) * prod(map(q, powers, j, k, m))
            expected.append((Monomial(k, j, field, conjugate, m), value))
    assert loss(powers).full == collect(expected)


def test_three_body_example():
    """In units of gamma = 6 kappa. The paper prints the terms up to the third derivative."""
    printed = polynomial(
        ("1/2", "1 0 3 2 0"), ("-3/2", "1 0 2 1 1"), ("3/4", "1 0 1 0 2"),
        ("3/2", "1 1 2 2 0"), ("-3", "1 1 1 1 1"), ("3/4", "1 1 0 0 2"),
        ("3/8", "2 1 2 1 0"), ("-3/8", "2 1 1 0 1"), ("1/24", "3 0 3 0 0"),
    )  # fmt: skip
    process = loss((3,))
    assert {m: value / 6 for m, value in process.full.items() if m.derivatives <= 3} == with_conjugates(printed)
    assert process.ito == (polynomial((-3, "0 0 3 2 0"), (9, "0 0 2 1 1")),)
    assert process.noise == (polynomial((3, "0 0 0 2 0")),)


def test_two_component_example():
    three, mixed, pair = loss((3, 0)), loss((1, 1)), loss((0, 2))
    assert three.ito == (polynomial((-3, "00 00 30 20 00"), (9, "00 00 20 10 10")), {})
    assert mixed.ito == (
        polynomial((-1, "00 00 11 01 00"), ("1/2", "00 00 10 00 01")),
        polynomial((-1, "00 00 11 10 00"), ("1/2", "00 00 01 00 10")),
    )
    assert pair.ito == ({}, polynomial((-2, "00 00 02 01 00"), (2, "00 00 01 00 01")))
    assert three.noise == (polynomial((3, "00 00 00 20 00")), {})
    assert mixed.noise == (polynomial((1, "00 00 00 01 00")), polynomial((1, "00 00 00 10 00")))
    assert pair.noise == ({}, polynomial((2, "00 00 00 01 00")))


def test_interactions_have_the_closed_form():
    own = polynomial((-1, "1 0 2 1 0"), (1, "1 0 1 0 1"), ("1/4", "2 1 1 0 0"))
    mutual = polynomial(
        (-1, "10 00 11 01 00"), ("1/2", "10 00 10 00 01"), ("1/4", "11 01 10 00 00"),
        (-1, "01 00 11 10 00"), ("1/2", "01 00 01 00 10"), ("1/4", "11 10 01 00 00"),
    )  # fmt: skip
    for process, expected in [(interaction(0, 0, 1), own), (interaction(0, 1, 2), mutual)]:
        assert process.full == with_conjugates(expected, -1)
        assert process.dropped == {m: value for m, value in process.full.items() if m.derivatives == 3}
        assert process.ito == process.stratonovich
        assert not any(process.noise)


@pytest.mark.parametrize("powers", CHANNELS)
def test_the_noise_gives_the_kept_diffusion(powers):
    process, size = loss(powers), len(powers)
    one = Monomial.one(size)
    squared = [
        (one.raised("by_field", j).raised("by_conjugate", k)._replace(field=b.conjugate, conjugate=a.conjugate), x * y)
        for j, k in product(range(size), repeat=2)
        for (a, x), (b, y) in product(process.noise[j].items(), process.noise[k].items())
    ]
    assert collect(squared) == {m: value for m, value in process.kept.items() if m.derivatives == 2}


@pytest.mark.parametrize("powers", CHANNELS)
def test_drifts_are_derivatives_of_the_loss_operator(powers):
    process, powers = loss(powers), np.array(powers)
    psi, vacuum = (
        np.array([0.7 + 1.3j, -1.1 + 0.4j, 0.3 - 0.9j])[: len(powers)],
        np.array([2.3, 0.6, 1.7])[: len(powers)],
    )
    operator = np.prod(psi**powers)
    first = powers * operator / psi
    second = (np.outer(powers, powers) - np.diag(powers)) * operator / np.outer(psi, psi)
    classical = -first.conj() * operator
    assert [value_at(drift, psi, vacuum) for drift in process.stratonovich] == pytest.approx(classical)
    corrected = classical + second.conj() @ (vacuum * first) / 2
    assert [value_at(drift, psi, vacuum) for drift in process.ito] == pytest.approx(corrected)


OPERATORS = [
    Operator(*sides)
    for sides in [
        ((1,), (0,)),
        ((1,), (1,)),
        ((0, 1), (1, 0)),
        ((1,), (2,)),
        ((0, 1), (2, 0)),
        ((2, 0), (0, 1)),
        ((1, 1), (2, 1)),
    ]
]


@pytest.mark.parametrize("operator", OPERATORS)
def test_the_noise_of_any_jump_gives_the_kept_diffusion(operator):
    """dW/dt has D_j conj(D_k) <dPsi_j conj(dPsi_k)> + (D_j D_k <dPsi_j dPsi_k> + its conjugate) / 2."""
    process, size = dissipator(operator), len(operator.create)
    psi, one = np.array([0.7 + 1.3j, -1.1 + 0.4j])[:size], Monomial.one(size)
    b, c = (np.array([value_at(own, psi, psi) for own in part]) for part in (process.noise, process.conjugate_noise))

    def behind(derivative):
        return value_at({m: v for m, v in process.kept.items() if m[:2] == derivative[:2]}, psi, psi)

    for j, k in product(range(size), repeat=2):
        first = one.raised("by_field", j)
        assert behind(first.raised("by_conjugate", k)) == pytest.approx(b[j] * b[k].conj() + c[j] * c[k].conj())
        assert behind(first.raised("by_field", k)) == pytest.approx((b[j] * c[k] + c[j] * b[k]) / (1 + (j == k)))


def test_gain_and_dephasing_have_the_textbook_drifts():
    gain, dephasing, pumping = map(dissipator, OPERATORS[:3])
    assert gain.ito == gain.stratonovich == (polynomial((1, "0 0 1 0 0")),)
    assert (dephasing.ito, dephasing.stratonovich) == ((polynomial((-1, "0 0 1 0 1")),), ({},))
    assert pumping.stratonovich == (polynomial((-1, "00 00 11 01 00")), polynomial((1, "00 00 11 10 00")))


def test_a_force_is_the_gradient_of_the_whole_wigner_symbol():
    """That of three bodies is n^3 - 9 d n^2 / 2 + 9 d^2 n / 2. Spin mixing has no vacuum density."""
    assert commutator(Operator((3,), (3,))).ito == (
        polynomial((3, "0 0 3 2 0"), (-9, "0 0 2 1 1"), ("9/2", "0 0 1 0 2")),
    )
    mixing = commutator(Operator((1, 0, 1), (0, 2, 0)))
    assert mixing.ito == (polynomial((1, "000 000 020 001 000")), {}, polynomial((1, "000 000 020 100 000")))
