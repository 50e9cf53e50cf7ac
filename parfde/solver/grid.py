"""The nodes that a rank owns, and moving fields between the ranks and rank 0."""

from collections.abc import Callable, Iterator
from math import prod

import numpy as np
from mpi4py import MPI

from ..problem import Problem
from ..problem.fields import Array, Points, grid_points
from .collective import agreed

_PIECE = 2**20  # Values in one message.
_TAG = 32_002  # The communicator is the user's, who may have messages of their own under way.


class Grid:
    """`slices` places this rank's slab among the interior nodes, and `rows` among all nodes."""

    def __init__(self, problem: Problem, comm: MPI.Intracomm, slices: tuple[slice, ...]) -> None:
        self.problem, self.comm, self.slices = problem, comm, slices
        self.shape = tuple(part.stop - part.start for part in slices)
        self.rows = range(
            slices[0].start + (comm.rank > 0), slices[0].stop + 1 + (comm.rank == comm.size - 1)
        )
        self._interior = [range(part.start + 1, part.stop + 1) for part in slices]
        self._closed = [self.rows, *(range(cells + 1) for cells in problem.cells[1:])]

    def coordinates(self, axis: int, nodes: range | None = None, offset: float = 0) -> Array:
        """Return the positions of some nodes along an axis, or of all. The ends are exact."""
        (low, high), cells = self.problem.domain[axis], self.problem.cells[axis]
        nodes = range(cells + 1) if nodes is None else nodes
        index = np.arange(nodes.start, nodes.stop, nodes.step) + offset
        return np.where(index == cells, high, low + (high - low) * index / cells)

    def points(self, nodes: list[range] | None = None, axis: int = 0, offset: float = 0) -> Points:
        """Return broadcastable coordinates of the slab's nodes, moved by `offset` cells along `axis`."""
        lines = [
            self.coordinates(d, part, offset * (d == axis)) for d, part in enumerate(nodes or self._interior)
        ]
        return grid_points(lines)

    def face(self, axis: int, node: int, closed: bool = False) -> Points:
        """Return the points of a face that lie in line with the slab."""
        nodes = list(self._closed if closed else self._interior)
        nodes[axis] = range(node, node + 1)
        return self.points(nodes)

    def close(self, u: Array, t: float) -> Array:
        """Return the slab with the boundary nodes beside it. Collective."""
        closed = np.zeros([len(nodes) for nodes in self._closed])
        skipped = int(self.comm.rank == 0)
        closed[(slice(skipped, skipped + len(u)), *[slice(1, -1)] * (u.ndim - 1))] = u
        if self.problem.has("boundary"):
            with agreed(self.comm):
                for axis, cells in enumerate(self.problem.cells):
                    for node, side in ((0, slice(0, 1)), (cells, slice(-1, None))):
                        if node in self._closed[axis]:
                            values = self.problem.field("boundary").sample(
                                {**self.face(axis, node, True), "t": t}
                            )
                            closed[(*[slice(None)] * axis, side)] = values
        return closed

    def collect(self, slab: Array, consume: Callable[[int, Array], None]) -> None:
        """Hand all slabs in order, a few rows at a time, to `consume(first row, rows)` on rank 0.

        Collective. After a fault in `consume`, the rest is received and dropped, and all ranks raise.
        """
        counts = self.comm.gather(len(slab))
        with agreed(self.comm):
            if self.comm.rank > 0:
                for part in _pieces(len(slab), slab):
                    self.comm.Ssend(np.ascontiguousarray(slab[part]), 0, _TAG)
                return
            pieces = self._receive(slab, counts)
            try:
                for first, rows in pieces:
                    consume(first, rows)
            finally:
                for _ in pieces:
                    pass

    def _receive(self, slab: Array, counts: list[int]) -> Iterator[tuple[int, Array]]:
        first = 0
        for rank, count in enumerate(counts):
            for part in _pieces(count, slab):
                rows = slab[part] if rank == 0 else np.empty((part.stop - part.start, *slab.shape[1:]))
                if rank > 0:
                    self.comm.Recv(rows, rank, _TAG)
                yield first + part.start, rows
            first += count

    def deal(self, slab: Array, produce: Callable[[Array], None]) -> None:
        """Fill all slabs in order, a few rows at a time, by `produce(rows)` on rank 0. Collective."""
        counts = self.comm.gather(len(slab))
        with agreed(self.comm):
            if self.comm.rank > 0:
                for part in _pieces(len(slab), slab):
                    self.comm.Recv(slab[part], 0, _TAG)
                return
            fault = None
            for rank, count in enumerate(counts):
                for part in _pieces(count, slab):
                    rows = slab[part] if rank == 0 else np.empty((part.stop - part.start, *slab.shape[1:]))
                    try:
                        produce(rows)
                    except Exception as error:  # The other ranks still wait for their rows.
                        fault = fault or error
                    if rank > 0:
                        self.comm.Send(rows, rank, _TAG)
            if fault:
                raise fault

    def gather(self, slab: Array) -> Array | None:
        """Return all slabs as one array on rank 0. Collective."""
        if self.comm.size == 1:
            return slab
        length = self.comm.reduce(len(slab))
        with agreed(self.comm):
            whole = np.empty((length or 0, *slab.shape[1:]))
        self.collect(slab, lambda first, rows: np.copyto(whole[first : first + len(rows)], rows))
        return whole if self.comm.rank == 0 else None


def _pieces(count: int, like: Array) -> list[slice]:
    rows = max(1, _PIECE // max(1, prod(like.shape[1:])))
    return [slice(start, min(start + rows, count)) for start in range(0, count, rows)]
