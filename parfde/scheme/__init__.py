"""The numbers: weights in space, the quadrature over the orders, the time mesh and the history."""
