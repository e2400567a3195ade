"""Starting from given trajectories: the end of another spec, or fields from a file."""
