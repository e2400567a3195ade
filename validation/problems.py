"""The table of solvable systems."""

from . import equilibria, ground_states, invariants, master_equation, motion, spins, tabulated

PROBLEMS = {
    problem.name: problem
    for family in (master_equation, tabulated, invariants, equilibria, ground_states, motion, spins)
    for problem in family.PROBLEMS
}
