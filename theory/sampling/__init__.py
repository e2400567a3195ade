"""The quantum and thermal noise of the initial state."""
