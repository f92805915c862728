"""A checked problem, as the solver takes it."""
