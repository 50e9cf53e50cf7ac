"""The PETSc objects and the time loop, which yields one state per step and prints nothing."""
