"""The bases that diagonalise a symmetric matrix exactly, by dense products."""

from collections.abc import Iterator

import numpy as np

from .arrays import Array, blocks, multiply_lines
from .bases import Basis
from .term import Term


def eigenvectors(term: Term) -> Basis:
    matrix = term.dense()
    corners = [(i, j, *block.shape) for i, j, block in term.patches]
    parts = [(slice(i, i + rows), slice(j, j + columns)) for i, j, rows, columns in corners]
    noise = 1e-14 * abs(term.column[0])
    folds = all(np.abs(matrix[part] - matrix[::-1, ::-1][part]).max() <= noise for part in parts)
    return FoldedEigenvectors(matrix) if folds else Eigenvectors(matrix)


class Eigenvectors:
    def __init__(self, matrix: Array) -> None:
        self.eigenvalues, self._vectors = np.linalg.eigh(matrix)
        self.flops = 2.0 * matrix.size

    def forward(self, lines: Array, out: Array) -> None:
        multiply_lines(self._vectors.T, lines, out)

    def backward(self, modes: Array, out: Array) -> None:
        multiply_lines(self._vectors, modes, out)


class FoldedEigenvectors:
    """The same for a matrix that is also the same from both ends, as a Toeplitz one is.

    Each is even or odd about the middle, so folding a line in two halves the work of a transform.
    """

    def __init__(self, matrix: Array) -> None:
        length = len(matrix)
        # A block and its halves stay in the cache, but a GEMM needs some lines to repay its matrix.
        self._lines = max(512, 2**18 // length)
        self._scratch = np.empty(self._lines * length)
        self._evens, self._odds = evens, odds = length - length // 2, length // 2
        near, far = matrix[:evens, :evens], matrix[:evens, ::-1][:, :evens]
        # The middle node of an odd length is its own mirror image, so folding counts it twice.
        norm = np.where(np.arange(evens) < odds, np.sqrt(0.5), 0.5)[:, None]
        even_values, even = np.linalg.eigh(2 * norm * (near + far) * norm.T)
        odd_values, odd = np.linalg.eigh((near - far)[:odds, :odds])
        self._fold_even, self._fold_odd = (norm * even).T, np.sqrt(0.5) * odd.T
        self._unfold_even, self._unfold_odd = even / (2 * norm), self._fold_odd.T
        self.eigenvalues = np.concatenate([even_values, odd_values])
        self.flops = float(length**2)

    def _blocks(self, source: Array, target: Array) -> Iterator[tuple[Array, Array, Array, Array]]:
        """Yield a block of each array, and room for its even and odd halves."""
        for cut in blocks(source.shape, self._lines):
            block = source[cut]
            deep, _, wide = block.shape
            middle = deep * self._evens * wide
            even = self._scratch[:middle].reshape(deep, self._evens, wide)
            yield block, target[cut], even, self._scratch[middle : block.size].reshape(deep, self._odds, wide)

    def forward(self, lines: Array, out: Array) -> None:
        evens, odds = self._evens, self._odds
        for block, modes, even, odd in self._blocks(lines, out):
            mirrored = block[:, ::-1]
            np.add(block[:, :evens], mirrored[:, :evens], out=even)
            np.subtract(block[:, :odds], mirrored[:, :odds], out=odd)
            multiply_lines(self._fold_even, even, modes[:, :evens])
            multiply_lines(self._fold_odd, odd, modes[:, evens:])

    def backward(self, modes: Array, out: Array) -> None:
        evens, odds = self._evens, self._odds
        for block, lines, even, odd in self._blocks(modes, out):
            multiply_lines(self._unfold_even, block[:, :evens], even)
            multiply_lines(self._unfold_odd, block[:, evens:], odd)
            np.add(even[:, :odds], odd, out=lines[:, :odds])
            np.subtract(even[:, :odds], odd, out=lines[:, ::-1][:, :odds])
            lines[:, odds:evens] = even[:, odds:]
