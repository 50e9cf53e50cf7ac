"""The table of integrators."""

from collections.abc import Iterator
from contextlib import contextmanager

from mpi4py import MPI

from ..plan.plan import Plan
from .integrator import Integrator
from .stepping import Stepping
from .system import System

INTEGRATORS = {kind.name: kind for kind in (Stepping,)}


@contextmanager
def running(plan: Plan, comm: MPI.Intracomm) -> Iterator[Integrator]:
    """Set up the plan's integrator, and free its PETSc objects afterwards. Collective."""
    with System(plan, comm) as system:
        yield INTEGRATORS[plan.integrator](system)
