"""First guesses for the solver."""

import numpy as np

from ..formulas.fields import Array


class Extrapolation:
    """Predicts a vector by the polynomial through its last `depth` values."""

    def __init__(self, depth: int, size: int) -> None:
        self._values = np.empty((depth, size))
        self._times: list[float] = []
        self._count = 0

    def record(self, time: float, value: Array) -> None:
        if depth := len(self._values):
            row = self._count % depth
            self._values[row] = value
            self._times[row : row + 1] = [time]
            self._count += 1

    def predict(self, time: float, out: Array) -> bool:
        """Store the guess, if there is anything to go by."""
        times = self._times
        weights = [1.0] * len(times)
        for row, own in enumerate(times):
            for other in times:
                if other != own:
                    weights[row] *= (time - other) / (own - other)
        if times:
            np.dot(weights, self._values[: len(times)], out=out)
        return bool(times)
