"""The problem's data on a rank's nodes. Nothing else in the solver samples them."""

from collections.abc import Callable, Sequence

import numpy as np

from ..formulas.fields import Array, Field
from ..plan.plan import Plan
from ..runtime.collective import agreed
from ..scheme.course import Course
from ..scheme.mesh import Mesh
from .grid import Grid


class Inputs:
    """Every method is collective. The functions that they return are not."""

    def __init__(self, plan: Plan, grid: Grid, mesh: Mesh) -> None:
        self._plan = plan
        self._grid, self.mesh, self._problem = grid, mesh, grid.problem

    def start(self, key: str) -> Array:
        """Return a density at t = 0, on the slab."""
        with agreed(self._grid.comm):
            return np.broadcast_to(
                self._problem.field(key).sample(self._grid.points()), self._grid.shape
            ).copy()

    def coefficient(self, key: str, axis: int, offset: float) -> Array:
        """Return K or v along an axis: at the nodes, or with `offset` -0.5 or 0.5 in the cell beside each."""
        field, points = self._problem.field(key, axis), self._grid.points(axis=axis, offset=offset)
        with agreed(self._grid.comm):
            values = field.sample(points)
            if key == "diffusivity":
                field.require(values > 0, "is not positive", points)
        return np.array(values, ndmin=len(self._grid.shape))

    def supply(self, field: Field, nodes: Sequence[range]) -> Course:
        """Return what a source, or a flux through a face, gives in each step."""
        with agreed(self._grid.comm):
            sample = field.sampler(self._grid.points(nodes))
        return Course(rest=lambda step: sample(t=self.mesh.collocation[step].item()))

    def held(self, field: Field, axis: int, side: int) -> tuple[Course, Course]:
        """Return a fixed face's values in each step, averaged as the unknown w is, and at each level.

        The first lie in line with the slab's unknowns, and the second with all its nodes.
        """
        grid, times, sigma = self._grid, self.mesh.times, self.mesh.sigma
        with agreed(grid.comm):
            sample = field.sampler(grid.points(grid.face(axis, side)))
            show = field.bind(grid.points(grid.face(axis, side, closed=True)))

        def during(step: int) -> Array:
            return sigma[step] * sample(t=times[step]) + (1 - sigma[step]) * sample(t=times[max(step - 1, 0)])

        def after(step: int) -> Array:
            values = show(t=times[step].item())
            return np.where(np.isfinite(values), values, 0)  # The scheme never uses a corner.

        return Course(rest=during), Course(rest=after)

    def reaction(self) -> Callable[[Array, int], Array]:
        """Return the rate on the slab, given u and the step. It need not be finite."""
        with agreed(self._grid.comm):
            rate = self._problem.field("reaction").bind(self._grid.points())
        return lambda u, step: rate(u=u, t=self.mesh.collocation[step].item())
