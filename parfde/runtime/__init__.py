"""MPI, PETSc's start and its options database, and signals."""
