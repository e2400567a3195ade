"""The five stages of a run, one a file."""
