"""The integrator that takes the steps in a small subspace, which a few KSP solves find."""
