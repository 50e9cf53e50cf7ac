"""One time level. Importing this does not start PETSc."""

from dataclasses import dataclass, field
from typing import TYPE_CHECKING

from ..problem.fields import Array

if TYPE_CHECKING:
    from .grid import Grid


@dataclass(frozen=True, eq=False)
class State:
    """The solution after `step` steps, at time `t`.

    `u` holds this rank's interior nodes. It is read-only, and stays valid after later steps.
    `error` is the largest error at this level, or None without `exact`. `iterations` are the
    KSP's, in this step.
    """

    step: int
    t: float
    u: Array = field(repr=False)
    error: float | None
    iterations: int
    _grid: "Grid" = field(repr=False)

    @property
    def slices(self) -> tuple[slice, ...]:
        """Where `u` lies among the interior nodes."""
        return self._grid.slices

    @property
    def coordinates(self) -> tuple[Array, ...]:
        """The nodes along each axis of what `gather` returns."""
        return tuple(self._grid.coordinates(axis) for axis in range(self.u.ndim))

    def gather(self) -> Array | None:
        """Return the whole field, with its boundary nodes, on rank 0, and None elsewhere. Collective."""
        return self._grid.gather(self._grid.close(self.u, self.t))
