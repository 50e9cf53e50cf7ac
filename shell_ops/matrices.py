"""Makes the shell matrices, from checked input."""

from collections.abc import Sequence
from itertools import product

import numpy as np
from numpy.typing import ArrayLike
from petsc4py import PETSc

from .layout import Layout
from .operator import Ends, ToeplitzSum
from .term import Term


def toeplitz_sum(
    layout: Layout,
    columns: Sequence[ArrayLike] = (),
    rows: Sequence[ArrayLike] | None = None,
    *,
    shift: float = 0.0,
    terms: Sequence[Term] = (),
    symmetric: bool | None = None,
    ends: Sequence[Sequence[str]] | None = None,
) -> PETSc.Mat:
    """Return `shift I + A`, for `A` the Kronecker sum of one Toeplitz matrix per axis plus `terms`.

    `columns` and `rows` hold the first column and row of each axis, whole on every rank. The rows
    default to the columns. Scaled or patched terms count as nonsymmetric unless `symmetric` says otherwise.
    `ends` tells the preconditioners how each axis goes on past its two ends: zero, mirror or ring.
    `matrix.shift(change)` moves the shift at no cost. Collective.
    """
    rows = columns if rows is None else rows
    if not len(columns) == len(rows) == len(layout.shape) and (len(columns) or not terms):
        raise ValueError(f"give one first column, and row, for each axis of the grid {layout.shape}")
    if any(np.iscomplexobj(entries) for entries in (*columns, *rows)):
        raise ValueError("the entries of a Toeplitz matrix must be real")
    every = [
        Term(axis, np.array(column, float), np.array(row, float))
        for axis, (column, row) in enumerate(zip(columns, rows, strict=True))
    ] + list(terms)
    for term in every:
        _check(term, layout.shape)
    if symmetric is None:
        symmetric = all(
            not (term.scales or term.patches) and np.array_equal(term.column, term.row) for term in every
        )

    sizes = (layout.local_size, layout.size)
    context = ToeplitzSum(layout, every, shift, symmetric, _ends(layout, ends))
    matrix = PETSc.Mat().createPython((sizes, sizes), context, comm=layout.comm)
    matrix.setUp()
    matrix.assemble()
    matrix.setOption(PETSc.Mat.Option.SYMMETRIC, symmetric)
    matrix.setOption(PETSc.Mat.Option.SYMMETRY_ETERNAL, True)
    return matrix


def _check(term: Term, shape: tuple[int, ...]) -> None:
    if not 0 <= term.axis < len(shape):
        raise ValueError(f"the grid {shape} has no axis {term.axis}")
    length = shape[term.axis]
    height = length + max(len(term.scales) - 1, 0)
    if term.column.shape != (height,) or term.row.shape != (length,):
        raise ValueError(
            f"axis {term.axis} needs a first column of {height} entries and a first row of {length}, "
            f"not of shapes {term.column.shape} and {term.row.shape}"
        )
    if not all(np.isfinite(part).all() for part in (term.column, term.row, *(p[2] for p in term.patches))):
        raise ValueError(f"the entries along axis {term.axis} are not all finite")
    for i, j, block in term.patches:
        if block.ndim != 2 or not (0 <= i <= height - len(block) and 0 <= j <= length - block.shape[1]):
            raise ValueError(f"a patch of shape {block.shape} at [{i}, {j}] does not fit axis {term.axis}")
    if term.column[0] != term.row[0]:
        raise ValueError(f"the first column and row of axis {term.axis} start with different entries")


def _ends(layout: Layout, ends: Sequence[Sequence[str]] | None) -> list[Ends]:
    pairs = [("zero", "zero")] * len(layout.shape) if ends is None else list(map(tuple, ends))
    known = [("ring", "ring"), *product(("zero", "mirror"), repeat=2)]
    if len(pairs) != len(layout.shape) or any(pair not in known for pair in pairs):
        raise ValueError("ends needs a pair for each axis: each zero or mirror, or both ring")
    return [(first, last) for first, last in pairs]
