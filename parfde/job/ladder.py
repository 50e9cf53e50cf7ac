"""Judges a run by runs of half and a quarter of its size. docs/errors.md has the reasoning."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from math import ceil, log2
from typing import Any

from ..plan.plan import Plan
from ..runtime.collective import agreed
from .companion import halved
from .record import Record, curve_gaps, field_gaps
from .sizing import fitting_plan, sizes_of
from .trials import trial

NOTABLE = 0.01
_NOISE = 1e-8  # What has decayed to this share of the run's height is judged against that, not itself.
_UNRESOLVED = 0.2  # Runs that differ by more show no order yet.
_SLOWEST = 0.6

Rung = tuple[int, int]  # How often the cells and the steps are halved.


@dataclass(frozen=True)
class Trend:
    """A run differs from its half by `difference` of the peak, and that from its own half by `before`."""

    difference: float
    before: float
    best_order: int

    @property
    def order(self) -> float:
        """The order that was observed, but no more than the scheme has."""
        ratio = self.before / self.difference if self.difference else float("inf")
        return min(log2(max(ratio, 1.1)), self.best_order)

    @property
    def error(self) -> float:
        """Richardson's estimate."""
        return self.difference / (2 ** max(self.order, _SLOWEST) - 1)

    @property
    def bound(self) -> float:
        """What the error is very likely below."""
        return max(self.difference, 1.25 * self.error)

    @property
    def resolved(self) -> bool:
        return max(self.difference, self.before) < _UNRESOLVED

    @property
    def likely_order(self) -> float:
        """The order to expect of finer runs."""
        return max(self.order, 0.75 if self.resolved else 1.5)


class Ladder:
    """Makes the smaller runs as they are needed, once each. Everything here is collective.

    The first comparison must be with the full run. It gives the peaks, and the `places` in words.
    """

    def __init__(self, plan: Plan, record: Record) -> None:
        self.plan, self._records, self._comm = plan, {(0, 0): record}, record.comm
        self._differences: dict[tuple[Rung, Rung], dict[str, float]] = {}

    def _record(self, rung: Rung) -> Record:
        rung = (rung[0], 0) if self.plan.problem.steady else rung
        if rung not in self._records:
            problem = self.plan.problem
            with agreed(self._comm):
                for index in range(max(rung)):
                    problem = halved(problem, cells=index < rung[0], steps=index < rung[1])
            settings = self.plan.settings  # A smaller run goes from the start to the extended end.
            plan = fitting_plan(problem, replace(settings, ours=settings.ours | {"extend": None}), self._comm)
            self._records[rung] = trial(plan, self._comm, self._records[0, 0].times)
        return self._records[rung]

    def differences(self, fine: Rung = (0, 0), coarse: Rung = (1, 1)) -> dict[str, float]:
        """Return how each field and curve differs between two runs, over its peak in the full run."""
        if (fine, coarse) not in self._differences:
            pair = self._record(fine), self._record(coarse)
            gaps = field_gaps(*pair) | curve_gaps(*pair)
            if not self._differences:
                assert fine == (0, 0)
                self.places = {name: gap.place for name, gap in gaps.items()}
                height = max(*(record.height for record in pair), *(gap.peak for gap in gaps.values()))
                self._peaks = {
                    name: max(gap.peak or gap.largest, _NOISE * height) for name, gap in gaps.items()
                }
            self._differences[fine, coarse] = {
                name: gaps[name].largest / peak for name, peak in self._peaks.items() if peak
            }
        return self._differences[fine, coarse]

    def trends(self) -> dict[str, Trend]:
        """Return how each field and curve converges, as cells and steps rise together."""
        now, before = self.differences(), self.differences((1, 1), (2, 2))
        return {name: Trend(now[name], before[name], self.plan.problem.space_order) for name in now}

    def causes(self) -> dict[str, Trend]:
        """Return how the run converges in `cells` alone, and in `steps` alone."""

        def trend(now: tuple[Rung, Rung], before: tuple[Rung, Rung], best_order: int) -> Trend:
            pairs = zip(self.differences(*now).values(), self.differences(*before).values(), strict=True)
            return max((Trend(*pair, best_order) for pair in pairs), key=lambda each: each.bound)

        causes = {"cells": trend(((0, 0), (1, 0)), ((1, 1), (2, 1)), self.plan.problem.space_order)}
        if not self.plan.problem.steady:
            causes["steps"] = trend(((1, 0), (1, 1)), ((2, 1), (2, 2)), 2)
        return causes


def growth(errors: dict[str, float], orders: Mapping[str, float], goal: float) -> dict[str, float]:
    """Return by what factors to raise those sizes that must rise, for their errors to sum to the goal."""
    share = max(goal / len(errors), goal - sum(sorted(errors.values())[:-1]))
    return {key: (error / share) ** (1 / orders[key]) for key, error in errors.items() if error > share}


def grown(plan: Plan, factors: dict[str, float]) -> dict[str, Any]:
    """Return the sizes that have a factor, raised to numbers that halve twice and suit an FFT."""

    def raised(count: int, factor: float) -> int:
        unit = max(4, 2 ** (int(log2(count * factor)) - 2))
        return unit * ceil(count * factor / unit)

    sizes = sizes_of(plan.problem)
    return {
        key: tuple(raised(count, factor) for count in sizes[key])
        if key == "cells"
        else raised(sizes[key], factor)
        for key, factor in factors.items()
    }
