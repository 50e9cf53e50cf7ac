"""Transforms that diagonalise a Toeplitz matrix, or a matrix near it, along one axis."""

from collections.abc import Iterator
from typing import Protocol

import numpy as np

from .arrays import Array, blocks, multiply_lines
from .layout import Layout
from .long_line import ChirpTransform
from .term import Term
from .transforms import fft


class Basis(Protocol):
    """Acts on views (before, axis, after). `out` may be the input, if both have one type.

    The modes have the type of the `eigenvalues`, and as many entries along the axis.
    """

    eigenvalues: Array
    flops: float  # of one transform of one line

    def forward(self, lines: Array, out: Array) -> None: ...

    def backward(self, modes: Array, out: Array) -> None: ...


class Fourier:
    """Diagonalises the circulant with the first `column`. Of `real` lines it keeps half the modes."""

    def __init__(self, column: Array, real: bool) -> None:
        self._real = real
        self.eigenvalues = fft.r2c(column) if real else fft.c2c(column)
        self.flops = 5.0 * len(self.eigenvalues) * np.log2(len(column))

    def forward(self, lines: Array, out: Array) -> None:
        (fft.r2c if self._real else fft.c2c)(lines, (1,), out=out)

    def backward(self, modes: Array, out: Array) -> None:
        if self._real:
            fft.c2r(modes, (1,), out.shape[1], False, 2, out)
        else:
            fft.c2c(modes, (1,), False, 2, out)


class Sine:
    """DST-I, which diagonalises the tau matrix: symmetric Toeplitz minus a Hankel correction."""

    def __init__(self, column: Array) -> None:
        self.eigenvalues = fft.dct(np.concatenate([column, [0, 0]]), 1)[1:-1]
        self.flops = 5.0 * len(column) * np.log2(2 * len(column) + 2)

    def forward(self, lines: Array, out: Array) -> None:
        fft.dst(lines, 1, (1,), 1, out)

    backward = forward


class SingleSine(Sine):
    """`Sine` for a grid of one line, where a padded real FFT is a third faster."""

    def __init__(self, column: Array) -> None:
        super().__init__(column)
        self._padded = np.zeros(2 * len(column) + 2)
        self._spectrum = np.empty(len(column) + 2, complex)
        self._norm = -2 / np.sqrt(len(self._padded))

    def forward(self, lines: Array, out: Array) -> None:
        self._padded[1 : lines.size + 1] = lines[0, :, 0]
        fft.r2c(self._padded, out=self._spectrum)
        np.multiply(self._spectrum.imag[1:-1], self._norm, out=out[0, :, 0])

    backward = forward


class Eigenvectors:
    """The true eigenvectors of a symmetric Toeplitz matrix.

    Each is even or odd about the middle, so folding a line in two halves the work of a transform.
    """

    def __init__(self, column: Array) -> None:
        length = len(column)
        # A block and its halves stay in the cache, but a GEMM needs some lines to repay its matrix.
        self._lines = max(512, 2**18 // length)
        self._scratch = np.empty(self._lines * length)
        self._evens, self._odds = evens, odds = length - length // 2, length // 2
        matrix = Term(0, column[:evens], column).dense()
        near, far = matrix[:, :evens], matrix[:, ::-1][:, :evens]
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


class LongFourier:
    """`Fourier` on a split line. Collective."""

    def __init__(self, column: Array, layout: Layout) -> None:
        self._length = len(column)
        self.transform = ChirpTransform(layout, self._length, first=0)
        self.eigenvalues = self.transform(column[layout.slices])
        self.flops = self.transform.flops

    def forward(self, lines: Array, out: Array) -> None:
        out[...] = self.transform(lines)

    def backward(self, modes: Array, out: Array) -> None:
        out[...] = self.transform(modes.conj()).real / self._length


class LongSine:
    """`Sine` on a split line. Collective."""

    def __init__(self, column: Array, layout: Layout) -> None:
        period = 2 * len(column) + 2
        self._norm = -2 / np.sqrt(period)
        self.transform = ChirpTransform(layout, period, first=1)
        self.eigenvalues = column[0] + 2 * self.transform(np.append(column[1:], 0)[layout.slices]).real
        self.flops = self.transform.flops

    def forward(self, lines: Array, out: Array) -> None:
        out[...] = self._norm * self.transform(lines).imag

    backward = forward
