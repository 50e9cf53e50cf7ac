"""Runs the cases of a study."""

import sys
import time
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field
from typing import Any

from mpi4py import MPI

from ..errors import printable
from ..job.planning import fitting_plan
from ..job.progress import Progress, on_terminal
from ..plan.plan import Plan
from ..plan.settings import gather
from ..problem import Problem
from ..solver.running import running
from ..solver.state import State


@dataclass(frozen=True)
class Outcome:
    state: State
    max_error: float | None
    mean_iterations: float
    seconds: float


@dataclass(frozen=True)
class Runner:
    """Holds the ranks, the user's options, and `Settings.command`. Runs write no files."""

    comm: MPI.Intracomm
    options: Mapping[str, Any] = field(default_factory=dict)
    command: Collection[str] = ()

    def plan(self, problem: Problem, **forced: Any) -> Plan:
        """Raise InputError for a case that cannot run."""
        return fitting_plan(problem, gather(problem, {**self.options, **forced}, self.command), self.comm)

    def say(self, text: str) -> None:
        if self.comm.rank == 0:
            print(printable(text), file=sys.stderr, flush=True)

    def run(self, plan: Plan, label: str) -> Outcome:
        started, progress = time.perf_counter(), Progress(plan.steps, label)
        try:
            with running(plan, self.comm) as run:
                for state in run.states():
                    if self.comm.rank == 0:
                        (progress.observe if state.step else progress.start)(state)
        finally:
            progress.close()
        seconds = self.comm.bcast(time.perf_counter() - started)
        if not on_terminal():
            self.say(f"{label}: {seconds:.3g} s")
        return Outcome(state, run.max_error, run.iterations / max(plan.steps, 1), seconds)
