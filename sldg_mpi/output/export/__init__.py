"""Results in the formats of other programs. They need neither MPI nor PETSc."""
