"""The sampling stage: the Wigner distribution of the initial state, and how a trajectory is drawn from it."""
