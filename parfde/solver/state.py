"""One time level. Importing this does not start PETSc."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING

from ..formulas.fields import Array

if TYPE_CHECKING:
    from .outline import Outline, Parts


@dataclass(frozen=True, eq=False)
class State:
    """The solution after `step` steps, at time `t`.

    `error` is the largest error at this level, or None without `exact`. `iterations` are the
    KSP's, in this step.
    """

    step: int
    t: float
    error: float | None
    iterations: int
    _outline: "Outline" = field(repr=False)
    _parts: Callable[[], "Parts"] = field(repr=False)

    @cached_property
    def u(self) -> Array:
        """This rank's unknowns. It is read-only, and stays valid after later steps."""
        u = self._outline.unknowns(self._parts(), corrected=self.t > 0)[0]
        u.flags.writeable = False
        return u

    @property
    def slices(self) -> tuple[slice, ...]:
        """Where `u` lies among all unknowns."""
        return self._outline.grid.slices

    @property
    def coordinates(self) -> tuple[Array, ...]:
        """The nodes along each axis of what `gather` returns."""
        return self._outline.grid.coordinates

    def gather(self) -> Array | None:
        """Return the whole field, with its boundary nodes, on rank 0, and None elsewhere. Collective."""
        from ..runtime.streaming import gather

        return gather(self._outline.grid.comm, closed(self))


def closed(state: State) -> Array:
    """Return this rank's rows of the whole field, which are those of `Grid.closed`. Collective."""
    return state._outline.close(state.u[None], state._parts().faces)[0]


def between(before: State, after: State, t: float) -> Array:
    """As `closed`, between two levels. A line is of second order, like the scheme."""
    outline = after._outline
    u = before.u + (t - before.t) / (after.t - before.t) * (after.u - before.u)
    return outline.close(u[None], outline.faces_at(t, after._parts().faces))[0]
