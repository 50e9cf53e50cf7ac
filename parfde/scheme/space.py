"""Difference weights along one axis.

Minus the fractional derivative is `h^-beta sum_j t_(i - j) u_j`. The weights are a second difference,
`t_k = 2 G_k - G_(k - 1) - G_(k + 1)`, of the same formulas taken at order `beta - 2`. So the flux,
and the sums over all nodes outside the domain, are differences of `G` in closed form.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import gamma

from ..formulas.fields import Array


@dataclass(frozen=True)
class Stencil:
    """A Toeplitz matrix on the interior nodes, by its first `column` and `row`.

    `before` and `after` are, for each row, the summed weights of the nodes on and beyond each end.
    A flux has a row for each cell, one more than there are nodes.
    """

    column: Array
    row: Array
    before: Array
    after: Array

    def __add__(self, other: "Stencil") -> "Stencil":
        return Stencil(*(getattr(self, part) + getattr(other, part) for part in vars(self)))

    def __mul__(self, factor: float) -> "Stencil":
        return Stencil(*(factor * part for part in vars(self).values()))


def centred(order: float, count: int) -> Array:
    """Return the fractional centred differences `g_0 ... g_(count - 1)`."""
    ratios = 1 - (order + 1) / (order / 2 + np.arange(1, count))
    return gamma(order + 1) / gamma(order / 2 + 1) ** 2 * np.cumprod(np.append(1, ratios))


def _weights(beta: float, order: float, skew: float, accuracy: int, count: int) -> tuple[Array, Array]:
    """Return `t_k` for order = beta, or `G_k` for order = beta - 2: for k = 0, 1, ... and 0, -1, ..."""
    even = centred(order, count + 1)
    if accuracy == 4:
        even[:-1] = (1 + beta / 12) * even[:-1] - beta / 24 * (np.append(even[1], even[:-2]) + even[1:])
    even = even[:-1]
    if not skew or beta == 2:
        return even, even
    grunwald = np.cumprod(np.append(1, 1 - (order + 1) / np.arange(1, count + 1)))
    shifted = beta / 2 * grunwald + (1 - beta / 2) * np.append(0, grunwald[:-1])
    if order == beta:  # W has w_(k + 1) on diagonal k, so w_0 lies above the main diagonal.
        odd = shifted[1:]
        odd[1] -= shifted[0]
    else:
        odd = -shifted[:-1]
    odd[0] = 0
    odd *= skew / (2 * np.cos(np.pi * beta / 2))
    return even + odd, even - odd


def riesz(beta: float, skew: float, accuracy: int, cells: int, spacing: float) -> Stencil:
    """Return `-R` at the nodes."""
    column, row = _weights(beta, beta, skew, accuracy, cells)
    below, above = _weights(beta, beta - 2, skew, accuracy, cells)
    return Stencil(column[:-1], row[:-1], np.diff(below), np.diff(above)[::-1]) * spacing**-beta


def riesz_flux(beta: float, skew: float, cells: int, spacing: float) -> Stencil:
    """Return `F`, with `dF/dx = R u`, at the middle of each cell."""
    below, above = _weights(beta, beta - 2, skew, 2, cells)
    column = np.diff(np.append(above[1], below))
    return Stencil(column, -np.diff(above), -below, above[::-1]) * spacing ** (1 - beta)


def _banded(weights: dict[int, float], rows: int, cells: int) -> Stencil:
    """Return the stencil whose row i has `weights[k]` at node i + k, counted from 0 inside."""
    nodes = cells - 1
    column, before, after = np.zeros((3, rows))
    row, index = np.zeros(nodes), np.arange(rows)
    for offset, weight in weights.items():
        column[index == -offset] = weight
        row[index[:nodes] == offset] = weight
        before[index + offset < 0] += weight
        after[index + offset >= nodes] += weight
    return Stencil(column, row, before, after)


def slope(accuracy: int, cells: int, spacing: float) -> Stencil:
    """Return the central difference for `du/dx` at the nodes."""
    weights = {-1: -1 / 2, 1: 1 / 2} if accuracy == 2 else {-2: 1 / 12, -1: -2 / 3, 1: 2 / 3, 2: -1 / 12}
    return _banded(weights, cells - 1, cells) * (1 / spacing)


def midpoint(cells: int) -> Stencil:
    """Return `u` at the middle of each cell."""
    return _banded({-1: 1 / 2, 0: 1 / 2}, cells, cells)
