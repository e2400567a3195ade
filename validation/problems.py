"""The table of solvable systems."""

from . import equilibria, few_atoms, ground_states, invariants, master_equation, motion, reactions, spins, tabulated

PROBLEMS = {
    problem.name: problem
    for family in (
        master_equation,
        tabulated,
        invariants,
        equilibria,
        ground_states,
        motion,
        spins,
        reactions,
        few_atoms,
    )
    for problem in family.PROBLEMS
}
