"""The product with a multilevel Toeplitz matrix, by FFTs of the circulant that has it in its corner."""

from collections.abc import Sequence
from math import prod

import numpy as np

from .arrays import Array
from .kernel import Fold, Kernel
from .layout import Layout
from .transforms import fft

_BLOCK_VALUES = 2**15  # A block of padded lines stays in the cache.


class MultilevelProduct:
    """An axis is padded only as its turn comes, so no line of mere zeros is transformed. Collective.

    A `ring` needs no padding. The symbol of a `symmetric` matrix is real.
    """

    def __init__(self, layout: Layout, kernel: Kernel, rings: Sequence[bool], symmetric: bool) -> None:
        self._shape = shape = layout.shape
        self._periods = periods = [
            length if ring else fft.good_size(2 * length - 1, True)
            for length, ring in zip(shape, rings, strict=True)
        ]
        self._spectrum = np.empty((layout.local_shape[0], *periods[1:-1], periods[-1] // 2 + 1), complex)
        self._exchange = layout.exchange(prod(self._spectrum.shape[1:]), complex)
        self._rows = max(1, _BLOCK_VALUES // prod(periods[1:]))
        self._padded, self._result = np.zeros((2, self._rows, *shape[1:-1], periods[-1]))
        width = self._exchange.columns.stop - self._exchange.columns.start
        count = max(8, _BLOCK_VALUES // periods[0])
        self._blocks = [slice(start, min(start + count, width)) for start in range(0, width, count)]
        self._column = np.empty((count, periods[0]), complex)
        self._symbol = self._find_symbol(layout, kernel, rings[0], symmetric)
        self.flops = 5.0 * (width * periods[0] + self._spectrum.size) * np.log2(prod(periods) + 1)

    def _find_symbol(self, layout: Layout, kernel: Kernel, ring: bool, symmetric: bool) -> Array:
        """The offsets along axis 0 that are negative make a second slab, at the far end of the padding."""
        length, period = self._shape[0], self._periods[0]
        others = [_embedding(*sizes) for sizes in zip(self._shape[1:], self._periods[1:], strict=True)]
        columns = np.zeros((self._blocks[-1].stop if self._blocks else 0, period), complex)
        for first in (0,) if ring else (0, -length):
            fold = [(np.arange(first, first + length), np.ones(length))]
            if len(slab := kernel.folded([fold, *others], layout.slices[0])):
                fft.r2c(slab, tuple(range(1, slab.ndim)), out=self._spectrum)
            columns[:, first:][:, :length] += self._exchange.to_lines(self._spectrum)[0].T
        if columns.size:
            fft.c2c(columns, (1,), out=columns)
        return (columns.real if symmetric else columns) / prod(self._periods)

    def apply(self, x: Array, y: Array) -> None:
        """Add the product with the slab `x` to `y`."""
        shape, starts = self._shape, range(0, len(x), self._rows)
        for start in starts:
            self._forward(x[start : start + self._rows], self._spectrum[start : start + self._rows])
        lines = self._exchange.to_lines(self._spectrum)
        for block in self._blocks:
            column = self._column[: block.stop - block.start]
            column[:, : shape[0]], column[:, shape[0] :] = lines[0, :, block].T, 0
            fft.c2c(column, (1,), out=column)
            column *= self._symbol[block]
            fft.c2c(column, (1,), False, out=column)
            lines[0, :, block] = column[:, : shape[0]].T
        self._exchange.to_slab(lines, self._spectrum)
        for start in starts:
            y[start : start + self._rows] += self._backward(self._spectrum[start : start + self._rows])

    def _filled(self, modes: Array, before: int) -> Array:
        """Return the part that is not padding along the axes before one."""
        return modes[(slice(None), *map(slice, self._shape[1:before]))]

    def _forward(self, rows: Array, modes: Array) -> None:
        padded, last = self._padded[: len(rows)], rows.ndim - 1
        padded[..., : self._shape[-1]] = rows
        fft.r2c(padded, (last,), out=self._filled(modes, last))
        for axis in range(last - 1, 0, -1):
            part = self._filled(modes, axis)
            part[(*[slice(None)] * axis, slice(self._shape[axis], None))] = 0
            fft.c2c(part, (axis,), out=part)

    def _backward(self, modes: Array) -> Array:
        result, last = self._result[: len(modes)], modes.ndim - 1
        for axis in range(1, last):
            part = self._filled(modes, axis)
            fft.c2c(part, (axis,), False, out=part)
        fft.c2r(self._filled(modes, last), (last,), self._periods[-1], False, 0, result)
        return result[..., : self._shape[-1]]

    def free(self) -> None:
        self._exchange.free()


def _embedding(length: int, period: int) -> Fold:
    positions = np.arange(period)
    return [(np.where(positions < length, positions, positions - period), np.ones(period))]
