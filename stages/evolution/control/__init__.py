"""Choosing the method: one ladder of steps, one measure of error, and one loop."""
