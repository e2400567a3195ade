"""Whether results hold when the basis changes."""
