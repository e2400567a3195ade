"""Building and reading resolved systems by kind of term, as a spec writes them."""

from itertools import combinations_with_replacement
from typing import NamedTuple

import numpy as np
from wignerflow.specs.experiment import HamiltonianTerm, JumpOperator, Operator, System, atoms_of, powers_of


class Loss(NamedTuple):
    powers: tuple
    kappa: object


class Coupling(NamedTuple):
    between: tuple
    rabi: object
    phase: object = 0.0


def make_system(components, interactions, losses=(), couplings=(), terms=(), jumps=()):
    count = len(components)
    pairs = [pair for pair in combinations_with_replacement(range(count), 2) if interactions[pair[0]][pair[1]]]
    own = [HamiltonianTerm.interaction(powers_of((j, k), count), interactions[j][k]) for j, k in pairs]
    own += [HamiltonianTerm.coupling(between, count, rabi, phase) for between, rabi, phase in couplings]
    lost = [JumpOperator(Operator((0,) * count, powers), kappa) for powers, kappa in losses]
    return System(tuple(components), (*own, *terms), (*lost, *jumps))


def interactions_of(system):
    matrix = np.zeros((len(system.components),) * 2)
    for term in system.terms:
        if term.symbol == "U":
            j, k = atoms_of(term.operator.create)
            matrix[j, k] = matrix[k, j] = term.strength
    return matrix


def losses_of(system):
    return tuple(Loss(jump.operator.annihilate, jump.kappa) for jump in system.jumps if not any(jump.operator.create))


def couplings_of(system):
    return tuple(
        Coupling(atoms_of(term.operator.create) + atoms_of(term.operator.annihilate), term.strength, term.phase)
        for term in system.terms
        if term.symbol == "Omega"
    )
