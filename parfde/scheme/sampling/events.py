"""The signals in a problem's data."""

from collections.abc import Iterator, Mapping
from dataclasses import replace

import numpy as np

from ...formulas.fields import Array, Field
from ...formulas.formula import Formula
from ...formulas.separation import separate
from ...problem import Problem
from ...problem.interpolation import Gridded
from .knots import Section, attempt
from .products import split, supplies
from .rulers import lattice
from .signals import BESIDE, Signal, merged, read_signal

_TIMES, _MORE_TIMES = 512, 4096  # Calls of a Python function: evenly spread, and to follow what those show.
_POINTS = (1024, 48, 16)  # Along each axis, by dimension.

Origin = tuple[str, tuple[tuple[str, float], ...]]


def origin(field: Field, place: Mapping[str, float]) -> Origin:
    return field.key, tuple(place.items())


def signals_of(problem: Problem) -> dict[Origin, dict[str, list[Signal]]]:
    """Return, for each key and face, the signals of its "products" and of its "rest"."""
    found: dict[Origin, dict[str, list[Signal]]] = {}
    for field, place in [*supplies(problem), *((part, {}) for part in _reaction_parts(problem))]:
        if "t" in field.depends:
            parts = split(field, problem.final_time, place)
            own = found.setdefault(origin(field, place), {"products": [], "rest": []})
            own["products"] += [s for g, _ in parts.products if (s := read_signal(g, problem.final_time))]
            own["rest"] += signals_within(parts.rest, problem, place) if parts.rest else []
    return found


def _reaction_parts(problem: Problem) -> Iterator[Field]:
    field = problem.field("reaction")
    if isinstance(field, Formula) and "t" in field.depends:
        pairs, rest = separate(field, "u")
        yield from (factor for _, factor in pairs)
        yield from [rest] if rest else []


def signals_within(field: Field, problem: Problem, place: Mapping[str, float]) -> list[Signal]:
    """Return the signals of a field that is no product of time and space."""
    if not isinstance(field, Formula):
        signal = _overall(field, problem, place)
        return [signal] if signal else []
    steps, timed = field.steps, [depends == {"t"} for depends in field.dependence]
    parts = {
        a for step, own in zip(steps, timed, strict=True) for a in step.arguments if timed[a] and not own
    }
    signals = (
        read_signal(Formula.of(field.key, steps, part), problem.final_time)
        for part in sorted(parts)
        if steps[part].arguments
    )
    return [signal for signal in signals if signal and signal.doubt is None]  # The whole may well be tame.


def _overall(field: Field, problem: Problem, place: Mapping[str, float]) -> Signal | None:
    """Follow a weighted sum over the domain. With smooth weights, what merely moves is no event."""
    axes = [axis for axis in problem.box if axis.name not in place]
    parts = (np.arange(count := _POINTS[len(axes) - 1]) + 0.5) / count
    points = lattice({axis.name: axis.low + (axis.high - axis.low) * parts for axis in axes})
    weights = np.exp(
        sum(
            (line - axis.low) / (axis.high - axis.low)
            for axis, line in zip(axes, points.values(), strict=True)
        )
    )
    final_time = problem.final_time
    if isinstance(field, Gridded):
        times = field.coordinates["t"]
        return read_signal(Gridded(field.key, field.label, {"t": times}, _row_sums(field)), final_time)

    def sums(times: Array) -> Array:
        values = (attempt(Section(field, {**place, "t": t}), points) for t in times.tolist())
        return np.array([np.vdot(weights, each) for each in values])

    breaks = merged(np.array(problem.breaks), final_time)
    edges = np.concatenate([[0], breaks, [final_time]])
    early = final_time * np.array([1e-12, 1e-9, 1e-6])
    given = [early, breaks * (1 - BESIDE / 4), breaks * (1 + BESIDE / 4), (edges[:-1] + edges[1:]) / 2]
    times = np.unique(np.concatenate([np.linspace(0, final_time, _TIMES + 1)[1:], *given]))
    values, budget = sums(times), _MORE_TIMES
    first, second, third = np.abs(values[np.searchsorted(times, early)])
    while np.isfinite(values).all() and 0 < len(abrupt := _abrupt(times, values)) <= budget:
        middles, budget = (times[abrupt] + times[abrupt + 1]) / 2, budget - len(abrupt)
        times, values = np.insert(times, abrupt + 1, middles), np.insert(values, abrupt + 1, sums(middles))
    if not np.isfinite(values).all():
        return None
    signal = read_signal(Gridded(field.key, field.key, {"t": times}, values), final_time)
    doubt = 0.0 if first > 2 * second > 4 * third > 0 else times[abrupt[0]] if len(abrupt) else None
    return signal and replace(signal, doubt=doubt)


def _row_sums(table: Gridded) -> Array:
    """Return a weighted sum over the space of a table, for each of its times."""
    shape = table.values.shape[:-1]
    weights = np.exp(sum(np.ix_(*(np.linspace(0, 1, count) for count in shape))))
    return np.tensordot(weights, np.asarray(table.values, float), len(shape))


def _abrupt(times: Array, values: Array) -> Array:
    """Return the intervals with a large change, or one that is much steeper than those beside it."""
    changes, widths = np.abs(np.diff(values)), np.diff(times)
    slopes = np.pad(changes / widths, 1)
    least = np.ptp(values) + 1e-6 * np.abs(values).max()
    lone = (slopes[1:-1] > 1.5 * np.maximum(slopes[:-2], slopes[2:])) & (changes > 0.005 * least)
    return np.flatnonzero(
        (lone | (changes > 0.15 * least)) & (widths > BESIDE * times[1:]) & (times[1:] > 2e-6 * times[-1])
    )
