"""One term of an operator: a Toeplitz matrix along one axis, scaled from the left."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from .arrays import Array


@dataclass(frozen=True, eq=False)
class Term:
    """The map `y_i = sum_j scales[j]_i (T x)_(i + j)` along `axis`, or `y = T x` without scales.

    `T` has the first `row`, of the axis's length n, and the first `column`, which is longer by one
    for each scale after the first. Each scale broadcasts to the rank's slab. One scale gives
    `diag(k) T`. Two give the difference of a scaled flux, for the price of one product.
    """

    axis: int
    column: Array
    row: Array
    scales: tuple[Array, ...] = ()

    def diagonals(self, offsets: Array) -> Array:
        """Return `T[i, j]` for the given `i - j`, and zero outside the matrix."""
        values = np.zeros(offsets.shape)
        below = (offsets >= 0) & (offsets < len(self.column))
        above = (offsets < 0) & (-offsets < len(self.row))
        values[below], values[above] = self.column[offsets[below]], self.row[-offsets[above]]
        return values

    def dense(self) -> Array:
        """Return `T`."""
        return self.diagonals(np.subtract.outer(range(len(self.column)), range(len(self.row))))

    def parts(self) -> Iterator[tuple[Array | float, "Term"]]:
        """Yield the same map as a sum of (scale, square unscaled term)."""
        if not self.scales:
            yield 1.0, self
        length = len(self.row)
        for j, scale in enumerate(self.scales):
            row = np.concatenate([self.column[j:0:-1], self.row])[:length]
            yield scale, Term(self.axis, self.column[j : j + length], row)

    def embedding(self, positions: Array, period: int) -> Array:
        """Return entries of the first column of a circulant that has `T` in its corner."""
        return self.diagonals(np.where(positions < len(self.column), positions, positions - period))
