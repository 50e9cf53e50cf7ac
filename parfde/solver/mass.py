"""Keeps the mass where nothing takes any out."""

import numpy as np

from ..formulas.fields import Array
from .grid import Grid


class Mass:
    """If A conserves mass, only the shift fixes that of a solution.

    Late in a long run the shift is tiny beside A, whose rounding would then change the mass.
    """

    def __init__(self, grid: Grid) -> None:
        self._comm, self._constant = grid.comm, grid.constant()
        self._drifts = grid.problem.has("velocity")

    def restore(self, w: Array, rhs: Array, shift: float) -> None:
        """Mend w along the state that A leaves alone, which with drift it has itself neared. Collective."""
        flat = w.reshape(-1)
        direction = np.abs(flat) if self._drifts else self._constant
        sums = np.array([self._constant @ vector for vector in (rhs.ravel(), flat, direction)])
        given, found, unit = self._comm.allreduce(sums) if self._comm.size > 1 else sums
        if unit:
            flat += (given / shift - found) / unit * direction
