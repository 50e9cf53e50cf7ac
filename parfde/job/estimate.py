"""`-estimate`: the summary's `estimated_error`, and the warning when it is large."""

from contextlib import suppress
from typing import Any

from ..errors import InputError, ParfdeError
from ..plan.plan import Plan
from ..runtime.collective import describe, warn
from ..solver.integrator import Integrator
from ..solver.state import State
from .ladder import NOTABLE, Ladder, grown, growth
from .record import Record, affordable_times
from .sizing import in_words


def is_wanted(plan: Plan) -> bool:
    settings, problem = plan.settings, plan.problem
    if settings["estimate"] is not None:
        return bool(settings["estimate"])
    if problem.tolerance is not None:
        return settings["wall_time"] is None
    return bool(settings.command) and problem.exact is None and not settings["checkpoint"]


def errors(ladder: Ladder) -> dict[str, float]:
    """Return the estimated error of each field and curve. Collective.

    The difference from the half run stands as it is, since the order may be as low as 1. Only where
    that would be alarming, or the order may be 4, a quarter run is worth its time to show the order.
    """
    differences = ladder.differences()
    if max(differences.values(), default=0) > NOTABLE or ladder.plan.problem.space_order == 4:
        with suppress(ParfdeError):
            return {name: trend.error for name, trend in ladder.trends().items()}
    return differences


class Estimate(Record):
    """Makes the smaller runs once the user's has ended. Their faults are not the job's."""

    def __init__(self, run: Integrator) -> None:
        super().__init__(run, affordable_times(run.plan))
        self._plan, self._steps = run.plan, run.steps
        # One rank alone cannot give up, while the others wait for it.
        self._faults = (ParfdeError, MemoryError) if run.comm.size == 1 else (ParfdeError,)

    def finish(self, state: State) -> dict[str, Any]:
        if state.step < self._steps:
            return {"no_estimate": "the run has not ended"}
        try:
            super().finish(state)
            ladder = Ladder(self._plan, self)
            found = errors(ladder)
        except self._faults as error:
            verb = "is not possible" if isinstance(error, InputError) else "failed"
            return self._without(f"a run of half the size {verb}: {describe(error)}")
        if not found:
            return {"no_estimate": "the solution is zero"}
        worst, limit = max(found, key=found.__getitem__), self._plan.problem.tolerance or NOTABLE
        if found[worst] > limit:
            size = f"{100 * found[worst]:.2g}%" if found[worst] < 0.995 else "100% or more"
            warn(
                self.comm,
                f"the error is likely about {size} of the peak of {ladder.places[worst]}{self._advice(ladder, limit)}",
            )
        return {"estimated_error": found[worst]}

    def _without(self, reason: str) -> dict[str, Any]:
        if not self._plan.settings.command:  # The command prints it with the results.
            warn(self.comm, f"the error is not estimated, since {reason}")
        return {"no_estimate": reason}

    def _advice(self, ladder: Ladder, limit: float) -> str:
        try:
            causes = ladder.causes()
        except self._faults:
            return ": raise cells" + " and steps" * (not self.problem.steady)
        sizes = {key: trend.error if limit >= NOTABLE else trend.bound for key, trend in causes.items()}
        goal = min(limit, sum(sizes.values())) / 2
        factors = growth(sizes, {key: trend.likely_order for key, trend in causes.items()}, goal)
        enough = in_words(grown(self._plan, factors))
        return f". There are too few {' and '.join(factors)}: about {enough} would do"
