"""Which slab of a grid each rank owns."""

import operator
from collections.abc import Sequence
from math import prod
from typing import Any

import numpy as np
from mpi4py import MPI
from petsc4py import PETSc

from .arrays import Array, split
from .exchange import Exchange, InPlace, LineCopy, Transposition

# A split line does a few times the arithmetic of a copied one, shared among the ranks, and
# sends many more messages: see "Long lines" in docs/scaling.md.
SPLIT_FROM_RANKS = 4
SPLIT_FROM_LENGTH = 100_000


def splits_line(shape: Sequence[int], ranks: int, wanted: bool | None = None) -> bool:
    """Whether a grid is one line that is transformed in parts, not copied to every rank."""
    if len(shape) > 1 or ranks == 1:
        return False
    if wanted is None:
        return ranks >= SPLIT_FROM_RANKS and shape[0] >= SPLIT_FROM_LENGTH
    return wanted


def check_size(shape: Sequence[int], ranks: int) -> None:
    """Raise ValueError for a grid that PETSc's indices or MPI's counts cannot hold."""
    if prod(shape) > np.iinfo(PETSc.IntType).max:
        raise ValueError(
            f"{prod(shape):,} unknowns are more than this PETSc's 32-bit indices can number: "
            "use a PETSc built with --with-64-bit-indices"
        )
    slab = -(-shape[0] // ranks) * prod(shape[1:])
    if slab >= 2**31:
        raise ValueError(
            f"a slab of {slab:,} unknowns is more than MPI's 32-bit counts can hold: use more ranks"
        )


class Layout:
    """A grid in C order, cut into one slab of consecutive rows of axis 0 per rank.

    `slices` places this rank's slab, of `local_shape`, in the grid. A slab may be empty.
    In 1D, `split_line` forces or forbids the distributed FFT.
    """

    def __init__(self, shape: Sequence[int], comm: Any = None, *, split_line: bool | None = None) -> None:
        comm = PETSc.COMM_WORLD if comm is None else comm
        self.comm: MPI.Intracomm = comm.tompi4py() if isinstance(comm, PETSc.Comm) else comm
        self.shape = tuple(operator.index(length) for length in shape)
        if not self.shape or min(self.shape) < 1:
            raise ValueError(f"a grid needs at least one point along each axis, not {self.shape}")
        check_size(self.shape, self.comm.size)
        start, stop = split(self.shape[0], self.comm.size)[self.comm.rank :][:2].tolist()
        self.slices = (slice(start, stop), *(slice(0, length) for length in self.shape[1:]))
        self.local_shape = (stop - start, *self.shape[1:])
        self.size, self.local_size = prod(self.shape), prod(self.local_shape)
        self.split_line = splits_line(self.shape, self.comm.size, split_line)

    def exchange(self, width: int, dtype: Any = float) -> Exchange:
        """Return what makes axis 0 local, for slabs with `width` values in a row."""
        if self.comm.size == 1 or self.split_line:
            return InPlace(width)
        if len(self.shape) == 1:
            return LineCopy(self.comm, self.shape[0])
        return Transposition(self.comm, self.shape[0], width, dtype)

    def mean(self, slab: Array) -> float:
        """Return the mean over the grid of what broadcasts to a slab. Collective."""
        total = np.broadcast_to(slab, self.local_shape).sum()
        return float(self.comm.allreduce(total)) / self.size
