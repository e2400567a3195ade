"""Specs and scripts that `wignerflow example` copies out."""
