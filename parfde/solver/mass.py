"""Keeps the mass where nothing takes any out."""

import numpy as np

from ..formulas.fields import Array
from .grid import Grid


class Mass:
    """If A conserves mass, only the shift fixes that of a solution.

    Late in a long run the shift is tiny beside A, whose rounding would then change the mass.
    """

    def __init__(self, grid: Grid) -> None:
        self._comm, roots = grid.comm, grid.roots()
        self.constant = np.broadcast_to(1.0 if roots is None else roots, grid.shape).ravel()
        self._drifts = grid.problem.has("velocity")

    def restore(self, w: Array, rhs: Array, shift: float) -> None:
        """Mend w along the state that A leaves alone, which with drift it has itself neared. Collective."""
        flat = w.reshape(-1)
        direction = np.abs(flat) if self._drifts else self.constant
        sums = np.array([self.constant @ vector for vector in (rhs.ravel(), flat, direction)])
        given, found, unit = self._comm.allreduce(sums) if self._comm.size > 1 else sums
        if unit:
            flat += (given / shift - found) / unit * direction
