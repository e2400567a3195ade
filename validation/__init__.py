"""Solvable systems, run through the public API. `python -m validation` prints how closely each is met."""
