"""The time loop."""

from collections.abc import Iterator
from contextlib import ExitStack
from typing import Any

import numpy as np
from mpi4py import MPI
from petsc4py import PETSc

import shell_ops

from ..errors import ParfdeError, RunError
from ..problem.fields import Array
from ..scheme.extrapolation import Extrapolation
from ..scheme.history import DirectHistory, ExponentialHistory, History
from ..scheme.mesh import time_mesh
from . import database, memory, runtime, terms
from .collective import agreed, describe, largest, warn
from .grid import Grid
from .linear import LinearSolver
from .plan import Plan
from .reaction import ReactionSolver
from .settings import refuse_misspelt, without_effect
from .state import State

_SET_UP, _STEPS = PETSc.Log.Stage("parfde set-up"), PETSc.Log.Stage("parfde steps")
_HISTORY, _FORCING, _ERROR = map(PETSc.Log.Event, ("HistorySum", "SourceEval", "ErrorNorm"))


class Run:
    """A problem, set up as a plan says. Use it in a `with` block. Everything here is collective.

    `u`, `history`, `max_error` and the counts of iterations are the whole state: a checkpoint
    restores them before `states` is called.
    """

    def __init__(self, plan: Plan, comm: MPI.Intracomm) -> None:
        memory.require(plan, comm)
        self.plan, self.problem, self.comm = plan, plan.problem, comm
        self.max_error: float | None = None
        self.iterations = 0
        with ExitStack() as cleanup, _SET_UP:
            cleanup.enter_context(runtime.one_thread())
            self._set_up(cleanup)
            self._cleanup = cleanup.pop_all()

    def _set_up(self, cleanup: ExitStack) -> None:
        plan, problem = self.plan, self.problem
        # PETSc duplicates a communicator when no object on it is left. An exception can keep one alive
        # on some ranks only, and the next run would hang, so each run has a communicator of its own.
        own = self.comm.Dup()
        cleanup.callback(own.Free)
        layout = shell_ops.Layout(problem.shape, own, split_line=plan.split_line)
        self.grid = grid = Grid(problem, self.comm, layout.slices)
        with agreed(self.comm):
            self.mesh = time_mesh(problem, plan.orders)
            self.history: History = (
                DirectHistory(self.mesh, plan.orders, layout.local_size, plan.block)
                if plan.kernel is None
                else ExponentialHistory(self.mesh, plan.kernel, layout.local_size, plan.block)
            )
            self._guess = Extrapolation(plan.guess_levels, layout.local_size)
            points = grid.points()
            self.u: Array = np.broadcast_to(problem.field("initial").sample(points), grid.shape).copy()
            self._source = problem.field("source").sampler(points) if problem.has("source") else None
            self._exact = None if problem.exact is None else problem.field("exact").sampler(points)
            pieces = terms.pieces(grid)
            self._inflow = terms.Inflow(grid, pieces) if problem.has("boundary") else None
        parts = plan, layout, [piece.term() for piece in pieces], cleanup
        self.solver = ReactionSolver(*parts, grid) if problem.has("reaction") else LinearSolver(*parts)
        with database.holding(plan.settings.petsc):
            self.solver.set_up(self.mesh.leading[1] / self.mesh.sigma[1])
            unread = plan.settings.unread()
        refuse_misspelt(unread)
        self._unread = without_effect(unread)
        for message in plan.warnings:
            warn(self.comm, message)

    def __enter__(self) -> "Run":
        return self

    def __exit__(self, kind: Any, error: BaseException | None, traceback: Any) -> None:
        # Destroying is collective, so a rank that was stopped alone would wait here for ever.
        if self.comm.size == 1 or error is None or isinstance(error, ParfdeError | GeneratorExit):
            self._cleanup.close()

    def states(self) -> Iterator[State]:
        """Yield the present level, and then each later one."""
        yield self._state(0)
        for step in range(self.history.step + 1, self.mesh.steps + 1):
            try:
                with _STEPS:
                    state = self._state(self._advance(step))
            except (RunError, PETSc.Error) as error:
                place = (
                    f"step {step}, from t = {self.mesh.times[step - 1]:.6g} to {self.mesh.times[step]:.6g}"
                )
                raise RunError(f"{place}: {describe(error)}") from error.__cause__
            yield state

    def _advance(self, step: int) -> int:
        """Take one step, and return its iterations.

        The scheme is `c (u^n - u^(n-1)) + past = -A w + f`, for `w = sigma u^n + (1 - sigma) u^(n-1)`.
        So `(shift I + A) w = shift u^(n-1) - past + f`, with `shift = c / sigma`.
        """
        u, w, rhs = self.u, self.solver.w, self.solver.rhs
        sigma, t = self.mesh.sigma[step], self.mesh.collocation[step].item()
        with _HISTORY:
            shift = self.history.weighted_sum(rhs.ravel()) / sigma
            np.subtract(np.multiply(shift, u, out=w), rhs, out=rhs)
        with _FORCING:
            self._force(step, shift)

        iterations = self._solve(shift, t)

        increment = np.subtract(w, u, out=self.history.next_increment().reshape(u.shape))
        increment *= 1 / sigma
        self.u = u + increment
        return iterations

    def _force(self, step: int, shift: float) -> None:
        mesh, rhs = self.mesh, self.solver.rhs
        if self._source:
            with agreed(self.comm):
                rhs += self._source(t=mesh.collocation[step].item())
        if self._inflow:
            inside = self.solver.size_of_rhs()
            height = self._inflow.add_to(rhs, mesh.times[step - 1], mesh.times[step], mesh.sigma[step])
            self.solver.expect(inside, height, shift)
            if step == mesh.steps and self._inflow.rings():
                warn(
                    self.comm,
                    "the boundary values jump in time, so the solution may oscillate beside them: "
                    f"smooth the jump, or damp every step with damped_steps = {step}",
                )

    def _solve(self, shift: float, t: float) -> int:
        w = self.solver.w.ravel()
        guessed = self._guess.predict(t, w)
        with database.holding(self.plan.settings.petsc):  # PETSc reads some options as it solves.
            iterations = self.solver.solve(shift, t, self.u, guessed)
            if self._unread:  # One step has given everything its chance to read them.
                for name in sorted(self._unread.intersection(database.unread())):
                    warn(self.comm, f"nothing read the option -{name}, so it has no effect")
                self._unread.clear()
        self._guess.record(t, w)
        self.iterations += iterations
        return iterations

    def _state(self, iterations: int) -> State:
        step, error = self.history.step, None
        t = self.mesh.times[step].item()
        if self._exact:
            with _ERROR:
                with agreed(self.comm):
                    gap = np.subtract(self.u, self._exact(t=t), out=self.solver.rhs)
                    error = float(max(gap.max(initial=0), -gap.min(initial=0)))
                if self.comm.size > 1:
                    error = largest(self.comm, error)
            self.max_error = max(self.max_error or 0.0, error)
        self.u.flags.writeable = False
        return State(step, t, self.u, error, iterations, self.grid)
