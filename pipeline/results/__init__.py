"""Results in memory, in their file, and as CSV."""
