"""The PETSc objects and the integrators, which turn a plan into a stream of states. It prints nothing."""
