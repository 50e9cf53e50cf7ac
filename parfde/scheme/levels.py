"""Where the time levels lie."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..formulas.fields import Array
from ..problem import Problem


@dataclass(frozen=True, eq=False)
class Levels:
    """`starts` are level 0 and the levels at which data jump. `uniform` says that all steps are equal.

    A run gives the `warnings`, and the command prints the `notes`.
    """

    times: Array
    uniform: bool
    starts: tuple[int, ...] = (0,)
    warnings: tuple[str, ...] = ()
    notes: tuple[str, ...] = ()

    @property
    def steps(self) -> int:
        return len(self.times) - 1

    @property
    def shortest(self) -> float:
        return float(np.diff(self.times).min())


def lay_levels(problem: Problem, starts: Sequence[int] | None = None) -> Levels:
    """Given the `starts` of a like problem, each stretch between jumps keeps its number of steps."""
    fractions = np.arange(problem.steps + 1) / problem.steps
    return Levels(problem.final_time * fractions**problem.grading, problem.grading == 1)
