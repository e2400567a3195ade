"""The evolution stage."""
