"""Monitors see a block of trajectories as it evolves, and report on it. None of them steers the run."""
