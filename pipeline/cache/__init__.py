"""Stored stages: their keys, their files, and pruning."""
