"""What makes a problem nonlinear: readings of the solution, reactions, and a driven velocity."""
