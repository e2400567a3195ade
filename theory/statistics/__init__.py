"""From averages over trajectories to quantum expectation values and their errors."""
