"""The moments stage."""
