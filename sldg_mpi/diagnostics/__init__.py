"""What is measured of a solution: the mass budget, norms, extremes and probes."""
