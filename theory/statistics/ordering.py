"""From the symmetrically ordered averages of trajectories to those of the operators themselves."""

import math
from collections.abc import Iterable, Sequence
from itertools import product
from typing import Any

import numpy as np

from .probes import Term


def normal_product(create: Sequence[int], annihilate: Sequence[int], vacuum: Sequence[Any]) -> tuple[Term, ...]:
    """The terms whose trajectory mean is a normally ordered product of field operators at one point.

        <Psi^dagger^r Psi^s> = sum over k of (-d/2)^k k! C(r, k) C(s, k) mean(conj(Psi)^(r - k) Psi^(s - k))

    for each component, with `vacuum` holding every component's d. Zeros there give the symmetric product.
    """
    present = sorted({*create, *annihilate})
    powers = [(create.count(j), annihilate.count(j)) for j in present]
    terms = []
    for pairings in product(*(range(min(r, s) + 1) for r, s in powers)):
        weight: Any = 1.0
        left: tuple[int, ...] = ()
        right: tuple[int, ...] = ()
        for j, (r, s), k in zip(present, powers, pairings, strict=True):
            if k:
                with np.errstate(under="ignore"):
                    weight = weight * (-vacuum[j] / 2) ** k * float(math.perm(r, k) * math.comb(s, k))
            left, right = left + (j,) * (r - k), right + (j,) * (s - k)
        terms.append(Term(weight, left, right))
    return combine(terms)


def combine(terms: Iterable[Term]) -> tuple[Term, ...]:
    """The same sum, with like terms added up and zeros left out. It is never empty, so that it makes a probe."""
    weights: dict[tuple[Any, ...], Any] = {}
    for term in terms:
        key = (term.create, term.annihilate, term.factor)
        weights[key] = weights.get(key, 0.0) + term.weight
    kept = tuple(Term(weight, *key) for key, weight in weights.items() if np.any(weight) and key[2] != 0)
    return kept or (Term(0.0),)


def vacuum_spread(components: Sequence[int], vacuum: Sequence[Any]) -> Any:
    """The standard deviation of a normally ordered density product at a point of empty space: product of r! (d/2)^r."""
    powers = {j: components.count(j) for j in components}
    with np.errstate(under="ignore"):
        return math.prod(float(math.factorial(r)) * (vacuum[j] / 2) ** r for j, r in powers.items())


def one_body_offsets(matrices: np.ndarray, shared: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """What to subtract from the mean and the covariance of operators sum over j, k of x_jk integral Psi_j^dagger Psi_k.

    They are tr(X) / 2 and Re tr(XY) / 4 over the modes. `matrices` holds the Hermitian x of each operator, and `shared`
    is tr(P_j P_k), the number of modes that two components have in common.
    """
    mean = np.einsum("ajj,jj->a", matrices, shared).real / 2
    return mean, np.einsum("ajk,bkj,jk->ab", matrices, matrices, shared).real / 4
