"""The modes in which fields are expanded, and the grids on which their products are integrated."""
