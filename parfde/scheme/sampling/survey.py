"""Cuts the domain into boxes in which a formula is tame, from the top down. Every rank finds the same."""

from dataclasses import dataclass

import numpy as np

from ...formulas.fields import Array
from ...formulas.formula import Formula
from ...formulas.intervals import enclose
from .rulers import Rulers

NOTICED = 0.005  # Of the data's range: a smaller fault in the nodal values is let pass.
_ROUND = 1024  # Boxes that take about as long as NumPy's overheads.
_EPSILON = np.finfo(float).eps


@dataclass(frozen=True, eq=False)
class Boxes:
    """`low` and `high` have a row for each ruler, in its index.

    The formula lies between `least` and `most`. `wild` has a bit for each ruler along which it is not tame.
    """

    low: Array
    high: Array
    least: Array
    most: Array
    wild: Array

    def __len__(self) -> int:
        return len(self.wild)

    def __getitem__(self, chosen: Array) -> "Boxes":
        return Boxes(*(part[..., chosen] for part in vars(self).values()))

    @staticmethod
    def joined(every: list["Boxes"]) -> "Boxes":
        return Boxes(
            *(np.concatenate(parts, -1) for parts in zip(*(vars(b).values() for b in every), strict=True))
        )

    @property
    def volume(self) -> Array:
        return (self.high - self.low).prod(0)

    @property
    def spread(self) -> Array:
        """It is 0 where the formula is nowhere defined."""
        return np.where(self.most > self.least, self.most - self.least, 0)

    @property
    def mass(self) -> float:
        """A lower bound of the integral of the formula's size."""
        size = np.maximum(self.least, -self.most)
        return float(np.where((size > 0) & (size < np.inf), size, 0) @ self.volume)


def suspects(formula: Formula, rulers: Rulers) -> Boxes:
    """Return the cells that may hide something from the nodes, or larger boxes if there are very many."""
    low, high = _whole(rulers)
    top, bottom, found = -np.inf, np.inf, []
    while True:
        boxes = _bounded(formula, rulers, low, high, narrow=2, inset=1e-9)
        top, bottom = np.fmax.reduce(boxes.least, initial=top), np.fmin.reduce(boxes.most, initial=bottom)
        boxes = boxes[(boxes.wild > 0) & (boxes.spread > max(NOTICED * (top - bottom), 0))]
        cuts = _flagged(boxes) & (boxes.high - boxes.low > 1)
        done = ~cuts.any(0) | (len(boxes) > 2**16)
        found.append(boxes[done])
        if done.all():
            boxes = Boxes.joined(found)
            return boxes[boxes.spread > NOTICED * (top - bottom)]
        low, high = _cut(boxes[~done], cuts[:, ~done])


def survey(formula: Formula, rulers: Rulers, accuracy: float, budget: int) -> Boxes:
    """Return boxes that cover the domain. Each is made of whole cells, or lies within one.

    The most doubtful are cut first, until all that is in doubt is under `accuracy` of the integral, or
    `budget` boxes have been looked at. With no `accuracy`, every switch is followed down to rounding.
    """
    low, high = _whole(rulers)
    size, mass, found, waiting = (high - low).prod(), 0.0, list[Boxes](), list[Boxes]()
    while True:
        boxes = Boxes.joined([*waiting, _bounded(formula, rulers, low, high, narrow=0.5)])
        budget -= low.shape[1]
        whole, spread = mass + boxes.mass, boxes.spread
        boxes.wild[spread <= 1e-9 * whole / size] = 0
        cuts = _cuts(boxes, rulers)
        active = cuts.any(0)
        doubt = np.where(active, spread * boxes.volume, 0)
        if not active.any() or doubt.sum() <= accuracy * whole or budget <= 0:
            return Boxes.joined([*found, boxes])
        chosen = active
        if accuracy and active.sum() > _ROUND / 16:
            chosen = active & (doubt >= doubt[doubt < np.inf].max(initial=0) / 16)
        found.append(boxes[~active])
        mass, waiting = mass + found[-1].mass, [boxes[active & ~chosen]]
        low, high = _cut(boxes[chosen], cuts[:, chosen])


def unresolved(formula: Formula, rulers: Rulers, boxes: Boxes) -> dict[str, float] | None:
    """Return the worst place, if the boxes that are still wild may hold much of the integral."""
    wild = boxes[boxes.wild > 0]
    if not len(wild):
        return None
    with np.errstate(all="ignore"):
        parts = 0.1 * 0.7 ** np.arange(len(rulers))
        near, far = _positions(rulers, wild, parts), _positions(rulers, wild, 1 - parts)
        # With this factor, a power is let pass if rounding hides under 1% of its mass.
        sample = 300 * np.nan_to_num(np.fmin(*(np.abs(formula.bind(at)()) for at in (near, far))), posinf=0)
        doubt = np.where(wild.spread < np.inf, wild.spread, sample) * wild.volume * _weight(rulers, wild)
        size = np.nan_to_num(np.maximum(np.maximum(boxes.least, -boxes.most), 0), posinf=0)
        mass = (size * boxes.volume) @ _weight(rulers, boxes)
    if doubt.sum() <= 0.4 * mass:
        return None
    worst = wild[doubt.argmax(keepdims=True)]
    return {name: line.item() for name, line in _positions(rulers, worst, 0 * parts).items()}


def _weight(rulers: Rulers, boxes: Boxes) -> Array:
    """What lies right beside a fixed face goes to that face, and not to the unknowns."""
    weight = np.ones(len(boxes))
    for ruler, low, high in zip(rulers.values(), boxes.low, boxes.high, strict=True):
        for fixed, distance in zip(ruler.fixed, (high, ruler.count - low), strict=True):
            weight *= np.minimum(distance, 1) if fixed and ruler.kind == "hats" else 1
    return weight


def _positions(rulers: Rulers, boxes: Boxes, parts: Array) -> dict[str, Array]:
    lines = zip(rulers.items(), boxes.low, boxes.high, parts, strict=True)
    return {name: r.at(a + (b - a) * part * (r.kind != "points")) for (name, r), a, b, part in lines}


def _whole(rulers: Rulers) -> tuple[Array, Array]:
    high = np.array([[float(ruler.count)] for ruler in rulers.values()])
    return _pieces(0 * high, high, high > 1, round(256 ** (1 / len(rulers))))


def _bounded(
    formula: Formula, rulers: Rulers, low: Array, high: Array, narrow: float, inset: float = 0
) -> Boxes:
    """With an `inset`, a jump between two cells is in neither."""
    box = {}
    for (name, ruler), start, stop in zip(rulers.items(), low, high, strict=True):
        margin = inset * (ruler.kind == "cells")
        box[name] = ruler.at(start + margin), ruler.at(stop - margin - (ruler.kind == "points"))
    return Boxes(low, high, *enclose(formula, box, narrow))


def _flagged(boxes: Boxes) -> Array:
    return (boxes.wild >> np.arange(len(boxes.low))[:, None]) & 1 > 0


def _cuts(boxes: Boxes, rulers: Rulers) -> Array:
    """Return along which rulers to cut each box. It must be one cell before it can be less."""
    widths, flagged = boxes.high - boxes.low, _flagged(boxes)
    wide, finest = widths > 1, np.ones_like(widths)
    for row, ruler in enumerate(rulers.values()):
        if ruler.kind != "points":
            origin = abs(ruler.marks[0]) / (ruler.marks[-1] - ruler.marks[0]) * ruler.count
            finest[row] = np.maximum(4 * _EPSILON * (boxes.high[row] + origin), 1e-18)
    fine = flagged & (widths > finest)
    return np.where((flagged & wide).any(0), flagged & wide, np.where(wide.any(0), wide & fine.any(0), fine))


def _cut(boxes: Boxes, cuts: Array) -> tuple[Array, Array]:
    fan = (_ROUND / len(boxes)) ** (1 / cuts.sum(0).max())
    return _pieces(boxes.low, boxes.high, cuts, int(np.clip(fan, 2, 256)))


def _pieces(low: Array, high: Array, cuts: Array, fan: int) -> tuple[Array, Array]:
    """Cut into `fan` parts along each ruler that is marked, at the edges of cells if there are any inside."""
    for row in range(len(low)):
        widths = high[row] - low[row]
        counts = np.where(cuts[row], np.where(widths > 1, np.minimum(widths, fan), fan), 1).astype(int)
        parent = np.repeat(np.arange(len(counts)), counts)
        part = np.arange(len(parent)) - (counts.cumsum() - counts)[parent]
        low, high, cuts, widths, counts = (
            low[:, parent],
            high[:, parent],
            cuts[:, parent],
            widths[parent],
            counts[parent],
        )
        starts = low[row] + widths * part / counts
        if fan >= 64:  # Many formulas are singular at 0, and this gets there at once.
            starts = np.where(
                (low[row] == 0) & (widths <= 1) & (part > 0), widths * 1e-18 ** (1 - part / counts), starts
            )
        low[row] = np.where(widths > 1, starts.round(), starts)
        high[row] = np.where(part == counts - 1, high[row], np.append(low[row, 1:], 0))
    kept = (high > low).all(0)
    return low[:, kept], high[:, kept]
