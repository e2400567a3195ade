"""Oscillator eigenfunctions, and quadratures for their products."""

from collections.abc import Collection
from functools import lru_cache

import numpy as np

QUADRATURE_ERROR = 1e-8


def hermite_functions(count: int, nodes: np.ndarray) -> np.ndarray:
    """The first `count` normalised eigenfunctions of the unit oscillator, as columns."""
    functions = np.empty((len(nodes), count))
    # The Gaussian is carried as a logarithm: alone, it underflows inside the turning points of high states.
    logarithm = -(nodes**2) / 2 - np.log(np.pi) / 4
    previous, current = np.zeros(len(nodes)), np.ones(len(nodes))
    with np.errstate(under="ignore"):
        for n in range(count):
            functions[:, n] = current * np.exp(logarithm)
            previous, current = current, np.sqrt(2 / (n + 1)) * nodes * current - np.sqrt(n / (n + 1)) * previous
            size = np.hypot(previous, current)
            previous, current, logarithm = previous / size, current / size, logarithm + np.log(size)
    return functions


def gauss_rule(points: int, order: float) -> tuple[np.ndarray, np.ndarray]:
    """Nodes and weights for the plain integral of a polynomial times exp(-order x^2 / 2)."""
    from scipy.special import roots_hermite  # slow to import

    nodes = roots_hermite(points)[0]
    with np.errstate(under="ignore"):
        weights = 1 / np.sum(hermite_functions(points, nodes) ** 2, axis=1)
    return nodes / np.sqrt(order / 2), weights / np.sqrt(order / 2)


@lru_cache(maxsize=64)
def product_rule(count: int, orders: tuple[int, ...]) -> tuple[np.ndarray, np.ndarray]:
    """A small rule for products of `orders` eigenfunctions among the first `count`.

    One order has an exact Gauss rule. Several have different Gaussians, so a rule between them grows until the
    products of the highest states are right to QUADRATURE_ERROR.
    """
    points = max(orders) * (count - 1) // 2 + 1
    if len(orders) == 1:
        return gauss_rule(points + points % 2, orders[0])

    def integrals(rule: tuple[np.ndarray, np.ndarray], order: int) -> np.ndarray:
        functions = hermite_functions(count, rule[0])
        with np.errstate(under="ignore"):
            return (rule[1] * functions[:, -1] ** (order - 1)) @ functions

    exact = {order: integrals(product_rule(count, (order,)), order) for order in orders}
    while True:
        points += points % 2
        for between in np.linspace(min(orders), max(orders), 9)[1:-1]:
            rule = gauss_rule(points, between)
            if all(np.abs(integrals(rule, o) - e).max() < QUADRATURE_ERROR * np.abs(e).max() for o, e in exact.items()):
                return rule
        points += max(1, points // 16)


def uniform_rule(
    count: int, lengths: Collection[float], centers: Collection[float], order: int, extra: int = 0
) -> tuple[np.ndarray, np.ndarray]:
    """Equally spaced nodes for products of up to `order` eigenfunctions of several oscillators, and `extra` more."""
    turning = np.sqrt(2 * count - 1)
    tail = 4.2 / turning ** (1 / 3)  # the Airy tail, to a density of about 1e-12
    low = min(center - (turning + tail) * length for length, center in zip(lengths, centers, strict=True))
    high = max(center + (turning + tail) * length for length, center in zip(lengths, centers, strict=True))
    bandwidth = (order * turning + 1.5 * np.sqrt(order) * tail) / min(lengths)
    points = 2 * int(np.ceil((high - low) * bandwidth / (4 * np.pi))) + 1 + extra
    return np.linspace(low, high, points), np.full(points, (high - low) / (points - 1))
