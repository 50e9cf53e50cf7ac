"""The steps between the time levels."""

from dataclasses import dataclass

import numpy as np

from ..formulas.fields import Array
from .levels import Levels
from .orders import Orders


@dataclass(frozen=True)
class Mesh:
    """Step n goes from `times[n - 1]` to `times[n]`, and the equation holds at `collocation[n]`.

    Every array is indexed by the step. `leading` is `Orders.leading`. `bends` is false for a step that
    ends at a jump in the data, on which the history takes a line and no parabola.
    """

    times: Array
    lengths: Array
    sigma: Array
    leading: Array
    collocation: Array
    bends: Array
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


def time_mesh(levels: Levels, orders: Orders, damped_steps: int) -> Mesh:
    times, steps, uniform = levels.times, levels.steps, levels.uniform
    lengths = np.full(steps + 1, times[1]) if uniform else np.append(times[1], np.diff(times))
    bends, damped = np.ones(steps + 1, bool), np.zeros(steps + 1, bool)
    for start in levels.starts:
        bends[start], damped[start + 1 : start + 1 + damped_steps] = False, True
    sigma, leading = np.ones((2, steps + 1))
    chunk = steps + 1 if uniform else max(1, 2**16 // len(orders.alphas))
    for is_damped in (True, False):
        chosen = 1 + np.flatnonzero(damped[1:] == is_damped)
        for first in range(0, len(chosen), chunk):
            part = chosen[first : first + chunk]
            distinct = part[:1] if uniform else part
            if not is_damped:
                sigma[part] = orders.sigma(lengths[distinct])
            leading[part] = orders.leading(lengths[distinct], sigma[distinct])
    collocation = np.append(0, times[:-1] + sigma[1:] * lengths[1:])
    return Mesh(times, lengths, sigma, leading, collocation, bends, uniform and len(levels.starts) == 1)
