"""How arrays are viewed and divided."""

from math import prod
from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]


def split(count: int, parts: int) -> Array:
    """Return the `parts + 1` offsets of a fair division. The first parts take the remainder."""
    share, extra = divmod(count, parts)
    index = np.arange(parts + 1)
    return index * share + np.minimum(index, extra)


def along(array: Array, axis: int) -> Array:
    """View a contiguous array as (lines before, `axis`, lines after)."""
    shape = array.shape
    return array.reshape(prod(shape[:axis]), shape[axis], prod(shape[axis + 1 :]))


def multiply_lines(matrix: Array, lines: Array, out: Array) -> None:
    """Multiply every line of a view from `along` by `matrix`, in as few GEMMs as possible."""
    if lines.shape[2] == 1:
        np.matmul(lines[:, :, 0], matrix.T, out=out[:, :, 0])
    else:
        np.matmul(matrix, lines, out=out)
