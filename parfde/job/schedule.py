"""When to write a checkpoint, and when to stop."""

import signal
import time

import numpy as np
from mpi4py import MPI

from ..runtime import signals
from ..solver.integrator import Integrator
from . import checkpoint

_SLOW_DISK = 50e6  # Bytes per second, until a checkpoint has been timed.


class Schedule:
    """`started` is when the wall time began, on the clock of `time.monotonic`."""

    def __init__(self, run: Integrator, started: float) -> None:
        self._run, self._settings, self._started = run, run.plan.settings, started
        self._last_save = self._last_step = time.monotonic()
        self._longest_step = 0.0
        self._timed: tuple[float, int] | None = None

    def after_step(self, step: int) -> tuple[bool, str | None]:
        """Return whether to save now, and the reason to stop, if any. Collective."""
        settings, now = self._settings, time.monotonic()
        self._longest_step, self._last_step = max(self._longest_step, now - self._last_step), now
        reasons = {
            "SIGTERM": signal.SIGTERM in signals.received,
            "SIGUSR1": signal.SIGUSR1 in signals.received,
            "-stop_at_step": step == settings["stop_at_step"],
            "-wall_time": settings["wall_time"] is not None
            and now - self._started + self._reserve() >= settings["wall_time"],
        }
        flags = np.array([*reasons.values(), now - self._last_save >= settings["checkpoint_interval"]], "i")
        self._run.comm.Allreduce(MPI.IN_PLACE, flags, MPI.MAX)
        if step == self._run.steps:
            return True, None
        return bool(flags.any()), next((name for name, up in zip(reasons, flags, strict=False) if up), None)

    def _reserve(self) -> float:
        """Return the time for another step, a checkpoint and the exit, with room to spare."""
        size = checkpoint.size_in_bytes(self._run)
        saving = self._timed[0] * size / self._timed[1] if self._timed else size / _SLOW_DISK
        return 2 * (self._longest_step + saving) + min(0.5 + 0.02 * self._settings["wall_time"], 60)

    def saved(self) -> None:
        now = time.monotonic()
        self._timed = now - self._last_step, checkpoint.size_in_bytes(self._run)
        self._last_save = self._last_step = now
