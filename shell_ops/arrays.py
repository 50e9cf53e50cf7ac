"""How arrays are viewed and divided."""

from collections.abc import Sequence
from math import prod
from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]
Block = tuple[slice, slice, slice]


def split(count: int, parts: int) -> Array:
    """Return the `parts + 1` offsets of a fair division. The first parts take the remainder."""
    share, extra = divmod(count, parts)
    index = np.arange(parts + 1)
    return index * share + np.minimum(index, extra)


def along(array: Array, axis: int) -> Array:
    """View a contiguous array as (lines before, `axis`, lines after)."""
    shape = array.shape
    return array.reshape(prod(shape[:axis]), shape[axis], prod(shape[axis + 1 :]))


def blocks(shape: Sequence[int], lines: int) -> list[Block]:
    """Cut a view from `along` into blocks of at most so many whole lines. The first is the largest."""
    before, _, after = shape
    wide = max(1, min(after, lines))
    deep = max(1, lines // wide)
    return [
        (slice(i, min(i + deep, before)), slice(None), slice(j, min(j + wide, after)))
        for i in range(0, before, deep)
        for j in range(0, after, wide)
    ]


def multiply_lines(matrix: Array, lines: Array, out: Array) -> None:
    """Multiply every line of a view from `along` by `matrix`, in as few GEMMs as possible."""
    if lines.shape[2] == 1:
        np.matmul(lines[:, :, 0], matrix.T, out=out[:, :, 0])
    else:
        np.matmul(matrix, lines, out=out)
