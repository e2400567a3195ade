"""Specs on their way in and out: files, overrides, the schema and the reference."""
