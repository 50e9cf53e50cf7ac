"""The time levels."""

from dataclasses import dataclass

import numpy as np

from ..problem import Problem
from ..problem.fields import Array
from .orders import Orders


@dataclass(frozen=True)
class Mesh:
    """Step n goes from `times[n - 1]` to `times[n]`, and the equation holds at `collocation[n]`.

    Every array is indexed by the step. `leading` is `Orders.leading`.
    """

    times: Array
    lengths: Array
    sigma: Array
    leading: Array
    collocation: Array
    uniform: bool

    @property
    def steps(self) -> int:
        return len(self.times) - 1

    def distance(self, step: Array, level: Array) -> Array:
        """Return the time from `level` to the collocation point of `step`, without cancellation."""
        whole = (
            (step - 1 - level) * self.lengths[1] if self.uniform else self.times[step - 1] - self.times[level]
        )
        return whole + self.sigma[step] * self.lengths[step]


def time_mesh(problem: Problem, orders: Orders) -> Mesh:
    steps, uniform = problem.steps, problem.grading == 1
    times = problem.final_time * (np.arange(steps + 1) / steps) ** problem.grading
    lengths = np.full(steps + 1, times[1]) if uniform else np.append(times[1], np.diff(times))
    sigma, leading = np.ones((2, steps + 1))
    damped = min(problem.damped_steps, steps) + 1
    chunk = steps if uniform else max(1, 2**16 // len(orders.alphas))
    for start, stop in ((1, damped), (damped, steps + 1)):
        for first in range(start, stop, chunk):
            part = slice(first, min(first + chunk, stop))
            distinct = slice(first, first + 1) if uniform else part
            if first >= damped:
                sigma[part] = orders.sigma(lengths[distinct])
            leading[part] = orders.leading(lengths[distinct], sigma[distinct])
    collocation = np.append(0, times[:-1] + sigma[1:] * lengths[1:])
    return Mesh(times, lengths, sigma, leading, collocation, uniform)
