"""A multilevel Toeplitz matrix, known by a function for its entries. No rank ever holds them all."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from math import prod

import numpy as np

from .arrays import Array

Fold = Sequence[tuple[Array, Array]]  # Entry k is the sum of `weights[k] t(offsets[k])` over these pairs.

_VALUES_AT_ONCE = 2**20


@dataclass(frozen=True)
class Kernel:
    """`entries` takes an array of offsets `i - j` for each axis, and returns the entries on their grid."""

    entries: Callable[..., Array]
    shape: tuple[int, ...]

    def __call__(self, *offsets: Array) -> Array:
        values = np.asarray(self.entries(*offsets))
        if values.shape != tuple(map(len, offsets)) or np.iscomplexobj(values):
            raise ValueError("the kernel must return a real entry for each combination of the offsets")
        return values

    def transposed(self) -> "Kernel":
        return Kernel(lambda *offsets: self.entries(*(-line for line in offsets)), self.shape)

    def centre(self) -> float:
        return float(self(*[np.zeros(1, int)] * len(self.shape)).item())

    def dense(self) -> Array:
        entries = self(*(np.arange(1 - length, length) for length in self.shape))
        windows = np.lib.stride_tricks.sliding_window_view(entries, self.shape)
        return np.flip(windows, tuple(range(len(self.shape), windows.ndim))).reshape(prod(self.shape), -1)

    def folded(self, folds: Sequence[Fold], rows: slice) -> Array:
        """Return some rows of what a fold along each axis makes of the entries. Those out of reach are 0."""
        others = [np.arange(1 - length, length) for length in self.shape[1:]]
        result = np.zeros((rows.stop - rows.start, *(len(fold[0][0]) for fold in folds[1:])))
        count = max(1, _VALUES_AT_ONCE // prod(map(len, others)))
        for start in range(0, len(result), count):
            part, values = slice(rows.start + start, min(rows.start + start + count, rows.stop)), np.zeros(())
            for offsets, weights in _within_reach(folds[0], self.shape[0]):
                values = values + _along(weights[part], 0, len(self.shape)) * self(offsets[part], *others)
            for axis, (fold, length) in enumerate(zip(folds[1:], self.shape[1:], strict=True), 1):
                pairs = _within_reach(fold, length)
                values = sum(
                    (
                        _along(weights, axis, values.ndim) * values.take(offsets + length - 1, axis)
                        for offsets, weights in pairs
                    ),
                    np.zeros(()),
                )
            result[start : start + count] = values
        return result


def _within_reach(fold: Fold, length: int) -> Fold:
    return [
        (np.clip(offsets, 1 - length, length - 1), weights * (np.abs(offsets) < length))
        for offsets, weights in fold
    ]


def _along(line: Array, axis: int, dimension: int) -> Array:
    return line.reshape(-1, *[1] * (dimension - axis - 1))
