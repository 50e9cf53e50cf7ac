"""The ways of making axis 0 local. Each turns slabs into lines of shape (1, length, count)."""

from math import prod
from typing import Any, Protocol

import numpy as np
from mpi4py import MPI
from petsc4py import PETSc

from .arrays import Array, split

_EVENT = PETSc.Log.Event("SlabExchange")


class Exchange(Protocol):
    """`columns` says which lines, in the flattened other axes, this rank gets."""

    columns: slice

    def to_lines(self, slab: Array) -> Array:
        """Return this rank's lines, valid until the next call. Collective."""

    def output(self, slab: Array) -> Array:
        """Return lines to write a result into, for `to_slab` to deliver to `slab`."""

    def to_slab(self, lines: Array, slab: Array) -> None:
        """Deliver what `to_lines` or `output` returned to the contiguous `slab`. Collective."""

    def free(self) -> None:
        """Release MPI's resources."""


class InPlace:
    """No communication: the slab is used as it lies."""

    def __init__(self, width: int) -> None:
        self.columns = slice(0, width)

    def to_lines(self, slab: Array) -> Array:
        return slab.reshape(1, len(slab), self.columns.stop)

    output = to_lines

    def to_slab(self, lines: Array, slab: Array) -> None:
        pass

    def free(self) -> None:
        pass


class LineCopy:
    """Every rank gets a copy of the one line of a 1D grid, and keeps its part of the result."""

    columns = slice(0, 1)

    def __init__(self, comm: MPI.Intracomm, length: int) -> None:
        offsets = split(length, comm.size)
        self._comm = comm
        self._own = slice(offsets[comm.rank], offsets[comm.rank + 1])
        self._lines, self._output = np.empty((2, 1, length, 1))
        self._message = [self._lines, (np.diff(offsets).tolist(), offsets[:-1].tolist()), MPI.DOUBLE]

    def to_lines(self, slab: Array) -> Array:
        with _EVENT:
            self._comm.Allgatherv([slab, MPI.DOUBLE], self._message)
        return self._lines

    def output(self, slab: Array) -> Array:
        return self._output

    def to_slab(self, lines: Array, slab: Array) -> None:
        slab[:] = lines[0, self._own, 0]

    def free(self) -> None:
        pass


class Transposition:
    """A (length, width) matrix, from a division by rows to one by columns, in one all-to-all."""

    def __init__(self, comm: MPI.Intracomm, length: int, width: int, dtype: Any) -> None:
        rows, columns = split(length, comm.size), split(width, comm.size)
        self._comm = comm
        self.columns = slice(int(columns[comm.rank]), int(columns[comm.rank + 1]))
        slab_shape = (int(np.diff(rows)[comm.rank]), width)
        lines_shape = (length, int(np.diff(columns)[comm.rank]))
        self._lines, self._output = np.empty((2, 1, *lines_shape), dtype)
        scalar = MPI.C_DOUBLE_COMPLEX if np.dtype(dtype).kind == "c" else MPI.DOUBLE
        self._slab_parts = _parts(scalar, slab_shape, 1, columns)
        self._line_parts = _parts(scalar, lines_shape, 0, rows)

    def to_lines(self, slab: Array) -> Array:
        with _EVENT:
            self._comm.Alltoallw([slab, *self._slab_parts], [self._lines, *self._line_parts])
        return self._lines

    def output(self, slab: Array) -> Array:
        return self._output

    def to_slab(self, lines: Array, slab: Array) -> None:
        with _EVENT:
            self._comm.Alltoallw([lines, *self._line_parts], [slab, *self._slab_parts])

    def free(self) -> None:
        for datatype in self._slab_parts[1] + self._line_parts[1]:
            if not datatype.is_predefined:
                datatype.Free()


def _parts(
    scalar: MPI.Datatype, shape: tuple[int, int], axis: int, offsets: Array
) -> tuple[tuple[list[int], list[int]], list[MPI.Datatype]]:
    """Describe a matrix cut along `axis` to MPI: (counts, displacements), datatypes.

    Offsets live in the datatypes, because displacements are 32-bit counts of bytes.
    """
    counts, datatypes = [], []
    for start, stop in zip(offsets[:-1].tolist(), offsets[1:].tolist(), strict=True):
        size, corner = list(shape), [0, 0]
        size[axis], corner[axis] = stop - start, start
        counts.append(int(prod(size) > 0))
        datatypes.append(scalar.Create_subarray(shape, size, corner).Commit() if counts[-1] else scalar)
    return (counts, [0] * len(counts)), datatypes


class Redistribution:
    """One line, from one division into contiguous parts to another."""

    def __init__(self, comm: MPI.Intracomm, before: Array, after: Array) -> None:
        def overlaps(own: Array, other: Array) -> tuple[list[int], list[int]]:
            cuts = np.clip(other, own[comm.rank], own[comm.rank + 1]) - own[comm.rank]
            return np.diff(cuts).tolist(), cuts[:-1].tolist()

        self._comm = comm
        self._before, self._after = overlaps(before, after), overlaps(after, before)

    def forward(self, before: Array, after: Array) -> None:
        with _EVENT:
            self._comm.Alltoallv([before, self._before], [after, self._after])

    def backward(self, after: Array, before: Array) -> None:
        with _EVENT:
            self._comm.Alltoallv([after, self._after], [before, self._before])
