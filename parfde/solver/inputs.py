"""The problem's data on a rank's nodes. Nothing else in the solver samples them."""

from collections.abc import Callable, Sequence

import numpy as np

from ..formulas.fields import Array, Field
from ..plan.plan import Plan
from ..runtime.collective import agreed, largest
from ..scheme.course import Course
from ..scheme.mesh import Mesh
from ..scheme.sampling.products import linear_reaction, split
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
        times = self.mesh.collocation
        return self._course(field, nodes, np.append(times[1], times[1:]))

    def held(self, field: Field, axis: int, side: int) -> tuple[Course, Course]:
        """Return a fixed face's values in each step, averaged as the unknown w is, and at each level.

        The first lie in line with the slab's unknowns, and the second with all its nodes.
        """
        grid, times, sigma = self._grid, self.mesh.times, self.mesh.sigma
        levels = self._course(field, grid.face(axis, side), times)
        earlier = np.maximum(np.arange(len(times)) - 1, 0)
        products = [(sigma * g + (1 - sigma) * g[earlier], f) for g, f in levels.products]
        rest = levels.rest
        during = rest and (lambda step: sigma[step] * rest(step) + (1 - sigma[step]) * rest(earlier[step]))
        # The scheme never uses a corner, so it may be anything.
        after = self._course(field, grid.face(axis, side, closed=True), times, lenient=True)
        return Course(products, during), after

    def exact(self) -> Course:
        """Return the exact solution at the unknowns, at each level."""
        return self._course(self._problem.field("exact"), self._grid.nodes, self.mesh.times)

    def linear_rate(self) -> tuple[Array, Course] | None:
        """Return the slab a and the course of b, if the reaction can be seen to be `a(x) u + b(x, t)`."""
        if (parts := linear_reaction(self._problem)) is None:
            return None
        with agreed(self._grid.comm):
            slope = np.broadcast_to(parts[0].bind(self._grid.points())(), self._grid.shape)
        if largest(self._grid.comm, not np.isfinite(slope).all()):
            return None
        return slope, self.supply(parts[1], self._grid.nodes)

    def _place(self, field: Field, nodes: Sequence[range]) -> dict[str, float]:
        """Return the coordinate of the face that boundary values lie on. All ranks have its one node."""
        everyone = self._grid.comm.allgather(nodes) if field.key == "boundary" else []
        return {
            axis.name: axis.positions(nodes[index]).item()
            for index, axis in enumerate(self._grid.axes)
            if {each[index] for each in everyone} in ({axis.face_node(0)}, {axis.face_node(1)})
        }

    def _course(self, field: Field, nodes: Sequence[range], times: Array, lenient: bool = False) -> Course:
        """If a factor is not finite, all is left to `rest`, which fails at the step that is at fault."""
        comm, points = self._grid.comm, self._grid.points(nodes)
        place = self._place(field, nodes)
        with agreed(comm):
            parts = split(field, place)
            products = [
                (
                    np.broadcast_to(g.bind({"t": times})(), times.shape),
                    np.array(f.bind(points)(), ndmin=len(nodes)),
                )
                for g, f in parts.products
            ]
        rest = parts.rest
        if largest(comm, not all(np.isfinite(factor).all() for pair in products for factor in pair)):
            products, rest = [], field
        if rest is None:
            return Course(products)
        with agreed(comm):
            sample = rest.bind(points) if lenient else rest.sampler(points)
        if lenient:
            return Course(
                products, lambda step: np.nan_to_num(sample(t=times[step].item()), posinf=0, neginf=0)
            )
        return Course(products, lambda step: sample(t=times[step].item()))

    def reaction(self) -> Callable[[Array, int], Array]:
        """Return the rate on the slab, given u and the step. It need not be finite."""
        with agreed(self._grid.comm):
            rate = self._problem.field("reaction").bind(self._grid.points())
        return lambda u, step: rate(u=u, t=self.mesh.collocation[step].item())
