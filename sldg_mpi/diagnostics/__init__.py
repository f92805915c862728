"""What is measured of a solution: the mass budget, norms, extremes, probes and its errors."""
