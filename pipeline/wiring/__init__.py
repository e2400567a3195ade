"""From the names in a spec to stages: which code each one runs, and what it reads."""
