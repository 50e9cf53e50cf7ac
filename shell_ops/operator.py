"""The shell matrix `shift I + A`."""

from collections.abc import Sequence
from functools import cached_property
from math import prod

import numpy as np
from numpy.typing import ArrayLike
from petsc4py import PETSc

from .arrays import Array, along
from .context import Context
from .convolution import Convolution
from .layout import Layout
from .long_line import LongConvolution
from .term import Term

_EVENT = PETSc.Log.Event("ToeplitzMult")


def toeplitz_sum(
    layout: Layout,
    columns: Sequence[ArrayLike] = (),
    rows: Sequence[ArrayLike] | None = None,
    *,
    shift: float = 0.0,
    terms: Sequence[Term] = (),
    symmetric: bool | None = None,
) -> PETSc.Mat:
    """Return `shift I + A`, for `A` the Kronecker sum of one Toeplitz matrix per axis plus `terms`.

    `columns` and `rows` hold the first column and row of each axis, whole on every rank. The rows
    default to the columns. Scaled terms count as nonsymmetric unless `symmetric` says otherwise.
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
        symmetric = all(not term.scales and np.array_equal(term.column, term.row) for term in every)

    sizes = (layout.local_size, layout.size)
    context = ToeplitzSum(layout, every, shift, symmetric)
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
    if not (np.isfinite(term.column).all() and np.isfinite(term.row).all()):
        raise ValueError(f"the entries along axis {term.axis} are not all finite")
    if term.column[0] != term.row[0]:
        raise ValueError(f"the first column and row of axis {term.axis} start with different entries")


class Product:
    """The sum of some terms, times a slab. Collective."""

    def __init__(self, layout: Layout, terms: Sequence[Term]) -> None:
        self._exchange = layout.exchange(prod(layout.shape[1:]))
        self._first: list[Convolution | LongConvolution] = []
        self._others: list[tuple[int, Convolution]] = []
        slab = np.empty(layout.local_shape)
        for term in terms:
            scales = [np.broadcast_to(scale, slab.shape).astype(float, "C") for scale in term.scales]
            if layout.split_line:
                self._first.append(LongConvolution(term, layout))
            elif term.axis == 0:
                scales = [self._exchange.to_lines(scale).copy() for scale in scales]
                self._first.append(Convolution(term, self._exchange.output(slab).shape, scales))
            else:
                scales = [along(scale, term.axis) for scale in scales]
                self._others.append((term.axis, Convolution(term, along(slab, term.axis).shape, scales)))
        self._every = self._first + [convolution for _, convolution in self._others]
        self.flops = sum(convolution.flops for convolution in self._every)

    def apply(self, x: Array, y: Array) -> None:
        if self._first:
            lines, result = self._exchange.to_lines(x), self._exchange.output(y)
            for index, first in enumerate(self._first):
                first.apply(lines, result, add=index > 0)
            self._exchange.to_slab(result, y)
        else:
            y[...] = 0
        for axis, convolution in self._others:
            convolution.apply(along(x, axis), along(y, axis), add=True)

    def free(self) -> None:
        self._exchange.free()
        for convolution in self._every:
            convolution.free()


class ToeplitzSum(Context):
    """The context of the matrix `multiple I + diag(extra) + sum of the terms`.

    The methods with camel-case names, and `mult` and `shift`, are PETSc's calls.
    """

    def __init__(self, layout: Layout, terms: Sequence[Term], shift: float, symmetric: bool) -> None:
        self.layout, self.terms, self.symmetric = layout, terms, symmetric
        self.multiple = shift
        self.extra: Array | None = None
        self._product = Product(layout, terms)
        self._transposes: list[tuple[Array | float, Product]] = []

    def update(self, mat: PETSc.Mat, shift: float, extra: Array | None = None) -> None:
        """Set the shift, and a slab to add to the diagonal. The preconditioner follows."""
        if shift != self.multiple or extra is not None or self.extra is not None:
            self.multiple, self.extra = shift, extra
            mat.stateIncrease()

    @cached_property
    def terms_diagonal(self) -> Array | float:
        return sum(scale * part.column[0] for term in self.terms for scale, part in term.parts())

    def diagonal(self) -> Array | float:
        """Return what broadcasts to this rank's slab of the diagonal."""
        return self.multiple + self.terms_diagonal + (0.0 if self.extra is None else self.extra)

    def nearest_toeplitz(self) -> list[Term]:
        """Return one unscaled term per axis, with each scale replaced by its mean. Collective."""
        nearest = [Term(axis, np.zeros(n), np.zeros(n)) for axis, n in enumerate(self.layout.shape)]
        for term in self.terms:
            for scale, part in term.parts():
                mean = self.layout.mean(np.asarray(scale)) if term.scales else 1.0
                nearest[term.axis].column[:] += mean * part.column
                nearest[term.axis].row[:] += mean * part.row
        return nearest

    def fill_dense(self, out: Array) -> None:
        """Write the whole matrix into the square array `out`. For one rank."""
        shape = self.layout.shape
        out[...] = 0
        for term in self.terms:
            for scale, part in term.parts():
                scale = along(np.broadcast_to(scale, shape), term.axis)
                blocks = np.einsum("aibajb->aijb", out.reshape(scale.shape * 2))
                blocks += scale[:, :, None, :] * part.dense()[:, :, None]
        np.fill_diagonal(out, np.broadcast_to(self.diagonal(), shape).ravel())

    def mult(self, mat: PETSc.Mat, x: PETSc.Vec, y: PETSc.Vec) -> None:
        with _EVENT:
            self._product.apply(*self.slabs(x, y))
            self._add_diagonal(x, y)
            PETSc.Log.logFlops(self._product.flops)

    def multTranspose(self, mat: PETSc.Mat, x: PETSc.Vec, y: PETSc.Vec) -> None:
        if self.symmetric:
            self.mult(mat, x, y)
            return
        self._transposes = self._transposes or [
            (scale, Product(self.layout, [Term(part.axis, part.row, part.column)]))
            for term in self.terms
            for scale, part in term.parts()
        ]
        source, target = self.slabs(x, y)
        target[...], result = 0, np.empty_like(target)
        for scale, product in self._transposes:
            product.apply(scale * source, result)
            target += result
        self._add_diagonal(x, y)

    def _add_diagonal(self, x: PETSc.Vec, y: PETSc.Vec) -> None:
        if self.extra is not None:
            source, target = self.slabs(x, y)
            target += self.extra * source
        y.axpy(self.multiple, x)

    def slabs(self, x: PETSc.Vec, y: PETSc.Vec) -> tuple[Array, Array]:
        """View an input vector, which PETSc has locked, and an output vector as slabs."""
        shape = self.layout.local_shape
        return x.array_r.reshape(shape), y.array_w.reshape(shape)

    def getDiagonal(self, mat: PETSc.Mat, diagonal: PETSc.Vec) -> None:
        diagonal.array_w.reshape(self.layout.local_shape)[...] = self.diagonal()

    def shift(self, mat: PETSc.Mat, change: float) -> None:
        self.update(mat, self.multiple + change, self.extra)

    def describe(self) -> str:
        kind = "symmetric" if self.symmetric else "nonsymmetric"
        grid = " x ".join(map(str, self.layout.shape))
        return f"{self.multiple:g} I + {len(self.terms)} Toeplitz terms on a grid of {grid}, {kind}"

    def free(self) -> None:
        for product in (self._product, *(product for _, product in self._transposes)):
            product.free()
