"""The product of terms along the axes with a distributed grid."""

from collections.abc import Sequence
from math import prod

import numpy as np

from .arrays import Array, along
from .convolution import Convolution
from .layout import Layout
from .long_line import LongConvolution
from .term import Term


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
