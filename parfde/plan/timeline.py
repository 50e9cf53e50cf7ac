"""The part of a plan that concerns time."""

from dataclasses import dataclass
from typing import Any

from ..problem import Problem
from ..scheme.keeping import Keeping
from ..scheme.levels import Levels, lay_levels
from ..scheme.mesh import Mesh, time_mesh
from ..scheme.orders import Orders, quadrature
from .settings import Settings

DIRECT_HISTORY_UP_TO = 64


@dataclass(frozen=True)
class Timeline:
    """`problem` has the steps and the final time of the `levels`."""

    problem: Problem
    levels: Levels
    orders: Orders
    keeping: Keeping

    def mesh(self) -> Mesh:
        return time_mesh(self.levels, self.orders, self.problem.damped_steps)


def plan_time(problem: Problem, settings: Settings, saved: dict[str, Any] | None) -> Timeline:
    """The history in a `saved` run wins over the options."""
    levels = lay_levels(problem, (saved or {}).get("starts"))
    if levels.steps != problem.steps:
        problem = problem.replace(steps=levels.steps)
    orders = quadrature(problem, levels.shortest)
    if saved and "history" in saved:
        return Timeline(problem, levels, orders, Keeping.restore(orders, saved["history"]))
    return Timeline(problem, levels, orders, _keeping(settings, orders, levels))


def _keeping(settings: Settings, orders: Orders, levels: Levels) -> Keeping:
    name, direct = settings["history_type"], Keeping(orders)
    if name == "direct" or (name == "auto" and levels.steps <= DIRECT_HISTORY_UP_TO):
        return direct
    flat = Keeping.by_exponentials(orders, levels, settings["history_tolerance"])
    return direct if name == "auto" and flat.vectors(levels.steps) >= direct.vectors(levels.steps) else flat
