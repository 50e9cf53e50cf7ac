"""What a consumer of states looks like."""

from typing import Any

from ..solver.state import State


class Observer:
    """Every method is collective, and does nothing unless it is overridden."""

    def start(self, state: State) -> None:
        """See level 0, or the level that a checkpoint has restored."""
        self.observe(state)

    def observe(self, state: State) -> None:
        """See the level after a step."""

    def sync(self) -> None:
        """Put on the disk all that was seen, because a checkpoint follows."""

    def close(self) -> None:
        """Release files. This one is not collective, since it also follows a fault."""

    def finish(self, state: State) -> dict[str, Any]:
        """See the last level of a run that has not failed, and return entries for the summary."""
        return {}


def reached(time: Any, level: Any) -> Any:
    """Whether a level is at or past a time that was asked for, to within rounding."""
    return time <= level * (1 + 1e-12)
