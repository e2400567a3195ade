"""The mathematics, as pure functions and plain data. hbar is 1 throughout."""
