"""A run from start to finish: checks, the evolving solution, its records, stopping and resuming."""
