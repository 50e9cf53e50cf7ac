"""Integrals, extremes and point values of a distributed field."""

from collections.abc import Sequence

import numpy as np

from ..problem.fields import Array
from ..solver.grid import Grid
from ..solver.state import State


class Measures:
    """Integrals take the trapezoid rule. Probes are interpolated linearly."""

    def __init__(self, grid: Grid, probes: Sequence[float]) -> None:
        self._grid, problem = grid, grid.problem
        points = list(dict.fromkeys(map(tuple, np.reshape(probes, (-1, len(problem.axes))).tolist())))
        self.names = [
            "mass",
            *(f"{name}_{axis}" for name in ("centre", "variance") for axis in problem.axes),
            "min",
            "max",
            *("u_at_" + "_".join(repr(value).removesuffix(".0") for value in point) for point in points),
        ]
        # Every figure but the extremes is a sum with one factor per axis. Moments are taken about
        # the middle of the domain, so that a far origin costs no digits.
        self._middle = np.mean(problem.domain, axis=1)
        self._factors = []
        dimension = len(problem.axes)
        for axis, (spacing, cells) in enumerate(zip(problem.spacing, problem.cells, strict=True)):
            nodes = np.array(grid.rows if axis == 0 else range(cells + 1), float)
            weights = np.where(nodes % cells == 0, spacing / 2, spacing)
            offsets = (nodes - cells / 2) * spacing
            moments = [
                weights * offsets ** (power * (d == axis)) for power in (1, 2) for d in range(dimension)
            ]
            places = [(point[axis] - problem.domain[axis][0]) / spacing for point in points]
            hats = [np.maximum(1 - np.abs(nodes - place), 0) for place in places]
            self._factors.append(np.array([weights, *moments, *hats]).T)

    def __call__(self, state: State) -> list[float] | None:
        """Return the figures, on rank 0. Collective."""
        slab = self._grid.close(state.u, state.t)
        sums: Array = slab @ self._factors[-1]
        for factors in self._factors[-2::-1]:
            sums = (sums * factors).sum(-2)
        parts = self._grid.comm.gather((sums, slab.min(initial=np.inf), slab.max(initial=-np.inf)))
        if parts is None:
            return None
        sums, dimension = np.sum([part[0] for part in parts], axis=0), slab.ndim
        with np.errstate(all="ignore"):
            first, second = np.reshape(sums[1 : 1 + 2 * dimension] / sums[0], (2, -1))
        extremes = min(part[1] for part in parts), max(part[2] for part in parts)
        figures = (
            sums[0],
            *(self._middle + first),
            *(second - first**2),
            *extremes,
            *sums[1 + 2 * dimension :],
        )
        return list(map(float, figures))
