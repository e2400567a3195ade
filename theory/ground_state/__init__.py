"""The mean field from which a run starts."""
