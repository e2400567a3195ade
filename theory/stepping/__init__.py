"""Steppers, the steps that they take, and the instant operations between them."""
