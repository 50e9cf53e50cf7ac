"""What the source and the faces add to the right-hand side."""

from collections.abc import Sequence
from functools import reduce
from operator import add

import numpy as np

from ..formulas.fields import Array
from ..scheme.course import Course
from .grid import Grid
from .inputs import Inputs
from .terms import Piece


class Forcing:
    """Making it is collective.

    `supplies` and `inflows` are pairs of weights and a course, which broadcast to the slab. The second
    are what A takes from the nodes on and beyond the fixed faces. `held` has those faces at the levels.
    """

    def __init__(self, grid: Grid, inputs: Inputs, operator: Sequence[Piece]) -> None:
        problem = grid.problem
        self.supplies: list[tuple[Array | None, Course]] = []
        self.inflows: list[tuple[Array, Course]] = []
        self.held: dict[tuple[int, int], Course] = {}
        self._shapes: dict[tuple[int, int], tuple[int, ...]] = {}
        if problem.has("source"):
            self.supplies.append((None, inputs.supply(problem.field("source"), grid.nodes)))
        for axis in range(len(grid.axes)):
            for side, end in enumerate(("before", "after")):
                if (field := problem.on_face(axis, side)) is None:
                    continue
                weights = -reduce(add, (piece.outside(grid, end) for piece in operator if piece.axis == axis))
                during, self.held[axis, side] = inputs.held(field, axis, side)
                self.inflows.append((weights, during))
                self._shapes[axis, side] = (1, *map(len, grid.face(axis, side, closed=True)))

    def add_supplies(self, rhs: Array, step: int) -> None:
        for weights, course in self.supplies:
            rhs += course(step) if weights is None else weights * course(step)

    def add_inflows(self, rhs: Array, step: int) -> float:
        """Return the largest value on this rank's faces."""
        height = 0.0
        for weights, course in self.inflows:
            values = course(step)
            rhs += weights * values
            height = max(height, np.abs(values).max(initial=0))
        return height

    def faces(self, step: int) -> dict[tuple[int, int], Array]:
        """Return the fixed faces at one level, as `Parts` holds them."""
        return {face: np.broadcast_to(course(step), self._shapes[face]) for face, course in self.held.items()}
