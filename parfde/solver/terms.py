"""The terms that add up to the operator A, and what boundary values add to the right-hand side."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import reduce
from operator import add

import numpy as np

import shell_ops

from ..problem.fields import Array
from ..scheme import space
from .collective import agreed, largest
from .grid import Grid


@dataclass(frozen=True)
class Piece:
    """A stencil along `axis`, with `scales` as in `shell_ops.Term`."""

    axis: int
    stencil: space.Stencil
    scales: tuple[Array, ...] = ()

    def term(self) -> shell_ops.Term:
        return shell_ops.Term(self.axis, self.stencil.column, self.stencil.row, self.scales)

    def outside(self, grid: Grid, end: str) -> Array:
        """Return, for each node of the slab, the weight of all that lies `before` or `after`."""
        part, sums = grid.slices[self.axis], getattr(self.stencil, end)
        sums = sums.reshape(-1, *[1] * (len(grid.shape) - self.axis - 1))
        return reduce(add, (scale * sums[j:][part] for j, scale in enumerate(self.scales or (1.0,))))


def pieces(grid: Grid) -> list[Piece]:
    """Return all of A. Along each axis, the pieces with constant coefficients share one product."""
    result = []
    for axis in range(len(grid.shape)):
        own = [piece for term in (_diffusion, _drift) for piece in term(grid, axis)]
        if constant := [piece.stencil for piece in own if not piece.scales]:
            result.append(Piece(axis, reduce(add, constant)))
        result += [piece for piece in own if piece.scales]
    return result


def _diffusion(grid: Grid, axis: int) -> Iterator[Piece]:
    problem = grid.problem
    shape = problem.beta[axis], problem.skew[axis]
    line = problem.cells[axis], problem.spacing[axis]
    yield _scaled(
        grid,
        axis,
        "diffusivity",
        at_nodes=lambda: space.riesz(*shape, problem.space_order, *line),
        flux=lambda: space.riesz_flux(*shape, *line) * -1,
    )


def _drift(grid: Grid, axis: int) -> Iterator[Piece]:
    problem = grid.problem
    if problem.field("velocity", axis).constant != 0:
        yield _scaled(
            grid,
            axis,
            "velocity",
            at_nodes=lambda: space.slope(problem.space_order, problem.cells[axis], problem.spacing[axis]),
            flux=lambda: space.midpoint(problem.cells[axis]),
        )


def _scaled(
    grid: Grid, axis: int, key: str, at_nodes: Callable[[], space.Stencil], flux: Callable[[], space.Stencil]
) -> Piece:
    """Return `c at_nodes` or `d/dx (c flux)`, for the coefficient c. They agree if it is constant."""
    field = grid.problem.field(key, axis)

    def sample(offset: float) -> Array:
        points = grid.points(axis=axis, offset=offset)
        values = field.sample(points)
        if key == "diffusivity":
            field.require(values > 0, "is not positive", points)
        return np.array(values, ndmin=len(grid.shape))

    if field.constant is not None:
        return Piece(axis, at_nodes() * field.constant)
    if grid.problem.form == "pointwise":
        return Piece(axis, at_nodes(), (sample(0),))
    return Piece(axis, flux() * (1 / grid.problem.spacing[axis]), (-sample(-0.5), sample(0.5)))


class Inflow:
    """What A takes from the nodes on and beyond the faces, where u is the boundary value."""

    def __init__(self, grid: Grid, operator: list[Piece]) -> None:
        self._comm, self._steps = grid.comm, grid.problem.steps
        self._jump = self._height = 0.0
        self._faces = [
            (
                reduce(add, (piece.outside(grid, end) for piece in operator if piece.axis == axis)),
                grid.problem.field("boundary").sampler(grid.face(axis, node)),
            )
            for axis, cells in enumerate(grid.problem.cells)
            for end, node in (("before", 0), ("after", cells))
        ]

    def add_to(self, rhs: Array, before: float, after: float, sigma: float) -> float:
        """Average the values over the step as the unknown w is, and return the largest. Collective."""
        height = 0.0
        with agreed(self._comm):
            for weights, values in self._faces:
                old, new = values(t=before), values(t=after)
                rhs -= weights * (sigma * new + (1 - sigma) * old)
                height = max(height, np.abs(old).max(initial=0), np.abs(new).max(initial=0))
                if sigma < 0.7:  # The shortest waves shrink by only (1 - sigma)/sigma in a step.
                    self._jump = max(self._jump, np.abs(new - old).max(initial=0))
        height = largest(self._comm, height)
        self._height = max(self._height, height)
        return height

    def rings(self) -> bool:
        """Whether one barely damped step has taken a large part of the values' range. Collective."""
        return self._steps >= 16 and largest(self._comm, self._jump) > self._height / 2
