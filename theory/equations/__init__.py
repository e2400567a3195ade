"""The master equation as data, and the equations of motion that a representation makes of it."""
