"""The plan of a job, and the observers that it takes besides those that write files."""

from typing import Any

from mpi4py import MPI

from ..plan import memory
from ..plan.plan import Plan, make_plan
from ..plan.settings import Settings
from ..problem import Problem
from ..runtime.collective import agreed
from ..solver.integrator import Integrator
from .observer import Observer


def fitting_plan(
    problem: Problem, settings: Settings, comm: MPI.Intracomm, saved: dict[str, Any] | None = None
) -> Plan:
    """Return a plan for these ranks, once it is known to fit their memory. Collective."""
    with agreed(comm):
        plan = make_plan(problem, settings, comm.size, saved)
    memory.require(plan, comm)
    return plan


def plan_job(problem: Problem, settings: Settings, comm: MPI.Intracomm, saved: dict[str, Any] | None) -> Plan:
    """`saved` is the content of the checkpoint that the job goes on from. Collective."""
    return fitting_plan(problem, settings, comm, saved)


def checkers(run: Integrator) -> list[Observer]:
    """Return the observers that judge a run."""
    return []
