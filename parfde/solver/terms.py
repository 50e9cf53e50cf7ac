"""The terms that add up to the operator A."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial, reduce
from operator import add

import shell_ops

from ..formulas.fields import Array
from ..scheme import space
from .grid import Grid
from .inputs import Inputs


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


def pieces(grid: Grid, inputs: Inputs) -> list[Piece]:
    """Return all of A. Along each axis, the pieces with constant coefficients share one product."""
    result = []
    for axis in range(len(grid.shape)):
        own = [piece for term in (_diffusion, _drift) for piece in term(grid, inputs, axis)]
        if constant := [piece.stencil for piece in own if not piece.scales]:
            result.append(Piece(axis, reduce(add, constant)))
        result += [piece for piece in own if piece.scales]
    return result


def _diffusion(grid: Grid, inputs: Inputs, axis: int) -> Iterator[Piece]:
    problem = grid.problem
    shape = problem.beta[axis], problem.skew[axis]
    line = problem.cells[axis], problem.spacing[axis]
    yield _scaled(
        grid,
        inputs,
        axis,
        "diffusivity",
        at_nodes=lambda: space.riesz(*shape, problem.space_order, *line),
        flux=lambda: space.riesz_flux(*shape, *line) * -1,
    )


def _drift(grid: Grid, inputs: Inputs, axis: int) -> Iterator[Piece]:
    problem = grid.problem
    if problem.field("velocity", axis).constant != 0:
        yield _scaled(
            grid,
            inputs,
            axis,
            "velocity",
            at_nodes=lambda: space.slope(problem.space_order, problem.cells[axis], problem.spacing[axis]),
            flux=lambda: space.midpoint(problem.cells[axis]),
        )


def _scaled(
    grid: Grid,
    inputs: Inputs,
    axis: int,
    key: str,
    at_nodes: Callable[[], space.Stencil],
    flux: Callable[[], space.Stencil],
) -> Piece:
    """Return `c at_nodes` or `d/dx (c flux)`, for the coefficient c. They agree if it is constant."""
    field = grid.problem.field(key, axis)
    sample = partial(inputs.coefficient, key, axis)
    if field.constant is not None:
        return Piece(axis, at_nodes() * field.constant)
    if grid.problem.form == "pointwise":
        return Piece(axis, at_nodes(), (sample(0),))
    return Piece(axis, flux() * (1 / grid.problem.spacing[axis]), (-sample(-0.5), sample(0.5)))
