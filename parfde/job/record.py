"""What a user takes from a run, kept so that two runs can be compared."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..formulas.fields import Array
from ..plan.plan import Plan
from ..runtime.collective import largest
from ..solver.integrator import Integrator
from ..solver.state import State, between, closed
from .curves import Curves
from .observer import Observer, reached
from .resampling import resample, restrict

LAST = "the last field"
_KEPT_VALUES, _KEPT_FIELDS = 2**23, 4  # Of the saved times, a rank keeps whichever is more.
_GLIMPSES = 8


@dataclass(frozen=True)
class Gap:
    """How a field or a curve differs between two runs. `peak` is its size in the finer one."""

    largest: float
    rms: float
    peak: float
    place: str


class Record(Observer):
    """Keeps this rank's rows of the last field and of those at some `times`, and the probes' curves.

    `height` is the largest value in those fields, or with `glimpses` the mean size at one of a few
    more levels, if that is larger: the peak of a point release says nothing. After `finish` it holds nothing else of the run.
    """

    def __init__(self, run: Integrator, times: Sequence[float], glimpses: bool = False) -> None:
        settings, self.problem, self.comm = run.plan.settings, run.problem, run.comm
        self.rows, self.times = run.grid.closed[0], times
        self.fields: dict[float | None, Array] = {}
        self.curves: dict[str, Array] = {}
        self.height = 0.0
        self._curves = Curves(run, settings["probes"], whole=False) if settings["probes"] else None
        self._glimpses = set(
            np.linspace(0, run.steps, _GLIMPSES * glimpses, endpoint=False, dtype=int).tolist()
        )

    def start(self, state: State) -> None:
        self._waiting = [time for time in self.times if not reached(time, state.t)]
        self._previous: State | None = state
        self._glimpse(state)
        if self._curves:
            self._curves.start(state)

    def observe(self, state: State) -> None:
        while self._previous and self._waiting and reached(self._waiting[0], state.t):
            time = self._waiting.pop(0)
            self.fields[time] = (
                closed(state) if reached(state.t, time) else between(self._previous, state, time)
            )
        self._previous = state
        self._glimpse(state)
        if self._curves:
            self._curves.observe(state)

    def _glimpse(self, state: State) -> None:
        if state.step in self._glimpses:
            mean = self.comm.allreduce(np.abs(state.u).sum()) / self.problem.unknowns
            self.height = max(self.height, mean)

    def finish(self, state: State) -> dict[str, object]:
        self.fields[None] = closed(state)
        self.height = largest(self.comm, [self.height, *map(_peak, self.fields.values())])
        self.curves = self._curves.columns() if self._curves else {}
        self._curves = self._previous = None
        return {}


def affordable_times(plan: Plan) -> list[float]:
    """Return the saved times, or as many as memory allows, spread evenly among them."""
    times = sorted(time for time in set(plan.settings["save_times"]) if time > 0)
    most = min(len(times), max(_KEPT_FIELDS, _KEPT_VALUES * plan.ranks // plan.problem.unknowns))
    return [times[index] for index in np.linspace(0, len(times) - 1, most).round().astype(int)]


def _peak(values: Array) -> float:
    return float(np.abs(values).max(initial=0))


def field_gaps(fine: Record, coarse: Record) -> dict[str, Gap]:
    """Compare the fields that both have, on the coarser run's nodes. Collective."""
    comm, gaps = fine.comm, {}
    for time in (time for time in fine.fields if time in coarse.fields):
        change = coarse.fields[time] - restrict(
            comm, fine.fields[time], fine.rows, fine.problem.cells, coarse.rows, coarse.problem.cells
        )
        most = largest(comm, _peak(change))
        squares = comm.allreduce(np.sum((change / (most or 1)) ** 2))
        rms = most * float(np.sqrt(squares / np.prod(np.add(coarse.problem.cells, 1.0))))
        name = LAST if time is None else f"the field at t = {time:.12g}"
        gaps[name] = Gap(most, rms, largest(comm, _peak(fine.fields[time])), name)
    return gaps


def curve_gaps(fine: Record, coarse: Record) -> dict[str, Gap]:
    """Compare the probes at the coarser run's levels. The start is data, and has no error."""
    gaps = {}
    for name in (name for name in fine.curves if name.startswith("u_at_")):
        times, levels = fine.curves["t"], coarse.curves["t"]
        shared = (levels > times[0]) | (levels == levels[-1])
        change = coarse.curves[name][shared] - resample(fine.curves[name], times, levels[shared])
        most = _peak(change)
        rms = most * float(np.sqrt(np.mean((change / (most or 1)) ** 2)))
        when = f", near t = {levels[shared][np.abs(change).argmax()]:.3g}" * (len(times) > 1)
        gaps[name] = Gap(most, rms, _peak(fine.curves[name]), name + when)
    return gaps
