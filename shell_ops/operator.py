"""The shell matrix `shift I + A`."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np
from petsc4py import PETSc

from .arrays import Array, along
from .context import Context
from .layout import Layout
from .product import Product
from .term import Term, combined

Ends = tuple[str, str]

_EVENT = PETSc.Log.Event("ToeplitzMult")


class ToeplitzSum(Context):
    """The context of the matrix `multiple I + diag(extra) + sum of the terms`.

    The methods with camel-case names, and `mult` and `shift`, are PETSc's calls.
    """

    def __init__(
        self, layout: Layout, terms: Sequence[Term], shift: float, symmetric: bool, ends: Sequence[Ends]
    ) -> None:
        self.layout, self.terms, self.symmetric, self.ends = layout, terms, symmetric, ends
        self.multiple = shift
        self.extra: Array | None = None
        self._product = Product(layout, terms)
        self._transposes: list[tuple[Array | float, Product]] = []

    def update(self, mat: PETSc.Mat, shift: float, extra: Array | None = None) -> None:
        """Set the shift, and a slab to add to the diagonal. The preconditioner follows."""
        if shift != self.multiple or extra is not None or self.extra is not None:
            self.multiple, self.extra = shift, extra
            mat.stateIncrease()

    @property
    def varies(self) -> bool:
        """Whether the diagonal varies by more than patches."""
        return (self.extra is not None and self.extra.ndim > 0) or any(term.scales for term in self.terms)

    @cached_property
    def terms_diagonal(self) -> Array | float:
        def along_axis(part: Term) -> Array | float:
            if not part.patches:
                return part.column[0]
            entries = part.main_diagonal()[self.layout.slices[part.axis]]
            return entries.reshape(-1, *[1] * (len(self.layout.shape) - part.axis - 1))

        return sum(scale * along_axis(part) for term in self.terms for scale, part in term.parts())

    def diagonal(self) -> Array | float:
        """Return what broadcasts to this rank's slab of the diagonal."""
        return self.multiple + self.terms_diagonal + (0.0 if self.extra is None else self.extra)

    def nearest_toeplitz(self) -> list[Term]:
        """Return one unscaled term per axis, with each scale replaced by its mean. Collective."""
        parts = [
            (self.layout.mean(np.asarray(scale)) if term.scales else 1.0, part)
            for term in self.terms
            for scale, part in term.parts()
        ]
        return [
            combined(axis, length, [(mean, part) for mean, part in parts if part.axis == axis])
            for axis, length in enumerate(self.layout.shape)
        ]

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
            (scale, Product(self.layout, [part.transposed()]))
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
