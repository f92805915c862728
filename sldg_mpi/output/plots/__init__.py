"""Pictures of results, drawn from the polynomials. They need neither MPI nor a display."""
