"""The Python functions. Importing them does not start PETSc."""
