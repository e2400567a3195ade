"""The language of values: numbers, units and formulas."""
