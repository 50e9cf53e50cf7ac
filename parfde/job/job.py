"""A run together with the files that its options ask for."""

import json
import shutil
import signal
import time
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, suppress
from typing import Any

from mpi4py import MPI

from ..errors import ParfdeError
from ..formats import disk
from ..formats.checkpoint import Header, read_header
from ..formulas.values import about
from ..plan import memory
from ..plan.settings import Settings
from ..problem import Problem
from ..runtime import signals
from ..runtime.collective import on_first, warn
from ..solver.integrator import Integrator
from ..solver.running import running
from ..solver.state import State
from . import checkpoint, claims, planning, report, series, snapshots
from .curves import Curves
from .identity import Identity, identify
from .observer import Observer
from .pictures import Pictures
from .schedule import Schedule


class Job:
    """Making a job checks everything and changes nothing. `states` then runs it. Collective.

    Afterwards `state` is the last level, `stop` the reason for ending early, if any, and `summary`
    the figures. `started` is when the wall time began, on the clock of `time.monotonic`.
    """

    state: State
    summary: dict[str, Any]
    series: dict[str, Any]

    def __init__(
        self, problem: Problem, settings: Settings, comm: MPI.Intracomm, started: float | None = None
    ) -> None:
        self._began = time.monotonic()
        self._started = self._began if started is None else started
        self._settings, self._comm = settings, comm
        self.stop: str | None = None
        self._identity, self._continued, self._header, self._kept = on_first(
            comm, lambda: self._claim(problem)
        )
        saved = self._header.content if self._header else None
        self.first_step = saved["step"] + 1 if saved else 1
        self.plan = planning.plan_job(
            problem.replace(**self._kept) if self._kept else problem, settings, comm, saved
        )
        claims.check_options(self.plan.problem, settings)

    def _claim(self, problem: Problem) -> tuple[Identity, dict[str, bool], Header | None, dict[str, Any]]:
        settings, path = self._settings, self._settings["checkpoint"]
        claims.check_paths(problem, settings)
        if not any(settings[option] for option in claims.KEPT):
            return {}, dict.fromkeys(claims.KEPT, False), None, {}
        with about("-checkpoint"):
            header = read_header(path) if path and settings["resume"] and path.exists() else None
        kept = checkpoint.inherited(problem, header) if header else {}
        identity = identify(problem.replace(**kept))
        saved = header.content["identity"] if header else None
        midway = claims.continues("checkpoint", settings, identity, lambda _: saved, False)
        if kept and not midway:
            kept, identity = {}, identify(problem)
        continued = {
            option: claims.continues(option, settings, identity, owner, midway)
            for option, owner in (("output", snapshots.owner), ("series", series.owner))
        }
        return identity, continued, header if midway else None, kept

    def states(self, watchers: Sequence[Observer] = (), keep_series: bool = False) -> Iterator[State]:
        """Yield each level once it is recorded. `watchers` see them too, and may differ by rank."""
        with ExitStack() as stack:
            if self._settings["checkpoint"]:
                stack.enter_context(signals.listening(signal.SIGUSR1, signal.SIGTERM))
            run = stack.enter_context(running(self.plan, self._comm))
            self._prepare(run)
            pictures = [Pictures(run)] if self._is_due("plot") else []
            curves = [Curves(run, self._settings["probes"])] if keep_series else []
            observers = [*self._recorders(run), *pictures, *curves, *planning.checkers(run), *watchers]
            for observer in observers:
                stack.callback(observer.close)
            try:
                yield from self._march(run, observers)
            except ParfdeError as error:
                self._record_failure(run, error)
                raise
            self.series = curves[0].columns() if curves else {}
            seconds = time.monotonic() - self._began
            peak = self._comm.allreduce(memory.peak(), MPI.MAX)
            self.summary = report.summarise(run, self.first_step, self.state.error, seconds, peak)
            for observer in observers:
                self.summary |= observer.finish(self.state)
            if self._is_due("summary"):
                on_first(self._comm, lambda: self._write_summary(self.summary))
            for picture in pictures:
                picture.draw(self.state)

    def _prepare(self, run: Integrator) -> None:
        path, asked = self._settings["checkpoint"], self._settings["history_type"]
        if self._header:
            with about("-checkpoint"):
                checkpoint.restore(run, self._header)
            if asked not in ("auto", self.plan.history_type):
                warn(
                    self._comm,
                    f"the run goes on with the checkpoint's {self.plan.history_type} history, not {asked}",
                )
        elif path:  # What it replaces must not be resumed, with this run's files, after an early kill.
            on_first(self._comm, lambda: path.resolve().unlink(missing_ok=True))
        if path and self._comm.rank == 0:
            need = 16 * run.problem.unknowns * run.most_vectors()
            if need > (free := shutil.disk_usage(path.resolve().parent).free):
                warn(
                    self._comm,
                    f"checkpoints will need {memory.in_units(need)} of disk, "
                    f"and {memory.in_units(free)} are free",
                )

    @property
    def was_finished(self) -> bool:
        return self._header is not None and self.first_step > self.plan.steps

    def _is_due(self, option: str) -> bool:
        """A finished run changes nothing, but makes up for what a kill in its last moments left out."""

        def is_missing() -> bool:
            with suppress(OSError, ValueError, KeyError, TypeError):
                if option == "summary" and path.is_file():
                    return not json.loads(path.read_text())["finished"]
            return not path.exists()

        path = self._settings[option]
        return path is not None and (not self.was_finished or on_first(self._comm, is_missing))

    def _recorders(self, run: Integrator) -> Iterator[Observer]:
        for option, recorder in (("output", snapshots.Snapshots), ("series", series.Series)):
            if self._settings[option] and not self.was_finished:
                yield recorder(run, self._identity, self._continued[option])
            elif self._settings[option] and not self._continued[option]:
                warn(
                    self._comm,
                    f"-{option}: {self._settings[option]} is not written, since the run had finished",
                )

    def _march(self, run: Integrator, observers: list[Observer]) -> Iterator[State]:
        path, states = self._settings["checkpoint"], run.states()
        self.state = next(states)
        for observer in observers:
            observer.start(self.state)
        yield self.state
        schedule = Schedule(run, self._started)
        for self.state in states:
            for observer in observers:
                observer.observe(self.state)
            save, self.stop = schedule.after_step(self.state.step) if path else (False, None)
            if save:
                for observer in observers:
                    observer.sync()
                checkpoint.save(run, path, self._identity, self._kept)
                schedule.saved()
            yield self.state
            if self.stop:
                return

    def _record_failure(self, run: Integrator, error: ParfdeError) -> None:
        """An earlier summary must not pass for this run's."""
        if self._settings["summary"] and self._comm.rank == 0 and not self.was_finished:
            summary = report.summarise(
                run, self.first_step, None, time.monotonic() - self._began, memory.peak()
            )
            with suppress(ParfdeError):
                self._write_summary(summary | {"finished": False, "failure": str(error)})

    def _write_summary(self, summary: dict[str, Any]) -> None:
        disk.write_text(self._settings["summary"], json.dumps(summary, indent=2) + "\n")
