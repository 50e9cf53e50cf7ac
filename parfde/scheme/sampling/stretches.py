"""The levels between two jumps: small again after each, and small wherever the data are quick."""

from dataclasses import dataclass

import numpy as np

from ...formulas.fields import Array

# What keeps the error under 1%: steps in any stretch, for each unit of its span, and for each quick span.
FEWEST, _PER_SPAN, _PER_QUICK = 16, 14, 2.5
_GROWTH, _APPROACH = 0.15, 0.4  # Of a step's length with its distance after a quick span, and before one.


def stretch(start: float, stop: float, scale: float, steps: int) -> Array:
    """Return the `steps` levels after `start`, up to `stop`.

    They grow like squares up to the age `scale`, and geometrically from there on.
    """
    return _levels(start, stop, scale, np.arange(1, steps + 1) / steps)


def span(length: Array | float, scale: Array | float) -> Array:
    """Stretches share the steps in proportion to this."""
    return np.arcsinh(np.sqrt(length / scale))


def _levels(start: float, stop: float, scale: float, parts: Array) -> Array:
    levels = start + scale * np.sinh(parts * span(stop - start, scale)) ** 2
    return np.where(parts == 1, stop, levels)


@dataclass(frozen=True, eq=False)
class Stretches:
    """`edges` are 0, the jumps and the final time. Quick spans ask for `counts` steps up to the `marks`."""

    edges: Array
    marks: Array
    counts: Array

    @staticmethod
    def around(edges: Array, quick: Array) -> "Stretches":
        if not quick.size:
            return Stretches(edges, edges[[0, -1]], np.zeros(2))
        lengths = quick[1] - quick[0]
        distances = lengths[:, None] * 1.5 ** np.arange(64 if len(lengths) < 4096 else 4)
        around = [edges, *quick, quick[0, :, None] - distances, quick[1, :, None] + distances]
        marks = np.unique(np.concatenate([part.ravel() for part in around]).clip(0, edges[-1]))
        longest = np.full(len(marks), np.inf)
        for ends in quick:
            np.minimum.at(longest, np.searchsorted(marks, ends), lengths / _PER_QUICK)
        after = np.minimum.accumulate(longest - _GROWTH * marks) + _GROWTH * marks
        before = np.minimum.accumulate((longest + _APPROACH * marks)[::-1])[::-1] - _APPROACH * marks
        longest = np.minimum(after, before)
        return Stretches(
            edges, marks, np.append(0, np.cumsum(2 * np.diff(marks) / (longest[1:] + longest[:-1])))
        )

    @property
    def scales(self) -> Array:
        """For each stretch, the shorter of itself and the one before."""
        lengths = np.diff(self.edges)
        return np.minimum(lengths, np.append(lengths[0], lengths[:-1]))

    @property
    def needs(self) -> Array:
        """The steps that each stretch needs."""
        return self._own + np.diff(np.interp(self.edges, self.marks, self.counts))

    @property
    def _own(self) -> Array:
        return np.maximum(FEWEST, _PER_SPAN * span(np.diff(self.edges), self.scales))

    def share(self, steps: int) -> Array:
        """Return the level at which each stretch starts. Each gets a step at least."""
        needs = self.needs
        spare = np.append(0, np.cumsum(needs[:-1])) / needs.sum() * (steps - len(needs))
        return np.arange(len(needs)) + np.round(spare).astype(int)

    def levels(self, starts: Array, steps: int) -> Array:
        times = [np.zeros(1)]
        rows = zip(
            self.edges[:-1],
            self.edges[1:],
            self.scales,
            self._own,
            np.diff(starts, append=steps),
            strict=True,
        )
        for start, stop, scale, own, count in rows:
            parts = np.arange(1, count + 1) / count
            if self.counts[-1]:
                inside = self.marks[slice(*np.searchsorted(self.marks, [start, stop]))]
                known = np.union1d(
                    span(inside - start, scale) / span(stop - start, scale), np.linspace(0, 1, 65)
                )
                wanted = own * known + np.interp(_levels(start, stop, scale, known), self.marks, self.counts)
                parts = np.append(np.interp(parts[:-1], (wanted - wanted[0]) / np.ptp(wanted), known), 1)
            times.append(_levels(start, stop, scale, parts))
        return np.concatenate(times)
