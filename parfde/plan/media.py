"""Rough sizes of the operator A, from a coarse sample of the diffusivity and the velocity."""

from collections.abc import Iterator
from math import ceil, log10, pi, tan

import numpy as np

from ..formulas.fields import grid_points
from ..problem import Problem
from ..scheme.space import centred


class Media:
    def __init__(self, problem: Problem) -> None:
        self._problem = problem
        lines = [
            axis.low + axis.spacing * np.linspace(nodes[0], nodes[-1], min(len(nodes), 33)).round()
            for axis in problem.box
            for nodes in [axis.unknowns]
        ]
        points = grid_points(lines)
        self._diffusivity, self._speed = [], []
        for axis in range(len(lines)):
            field = problem.field("diffusivity", axis)
            self._diffusivity.append(field.sample(points))
            field.require(self._diffusivity[-1] > 0, "is not positive", points)
            self._speed.append(np.abs(problem.field("velocity", axis).sample(points)))

    def _axes(self) -> Iterator[tuple[int, tuple[float, float, int]]]:
        problem = self._problem
        return enumerate(zip(problem.beta, problem.spacing, problem.cells, strict=True))

    def spectrum(self) -> tuple[float, float]:
        """Return about the smallest and the largest eigenvalue."""
        low = high = 0.0
        for axis, (beta, spacing, cells) in self._axes():
            low += 0.7 * self._diffusivity[axis].min() * (pi / spacing / cells) ** beta
            high += self._diffusivity[axis].max() * (2 / spacing) ** beta + self._speed[axis].max() / spacing
        return float(low), float(high)

    def asymmetry(self, shift: float) -> float:
        """Return the largest ratio of the antisymmetric part to the symmetric, over all wavelengths.

        The drift counts at the mean speed, since a preconditioner can follow no more than that.
        """
        largest = 0.0
        for axis, (beta, spacing, cells) in self._axes():
            waves = np.geomspace(pi / spacing / cells, 2 / spacing, 50)
            diffusion = self._diffusivity[axis].mean() * waves**beta
            skew = abs(self._problem.skew[axis] * tan(pi * beta / 2))
            largest = max(
                largest, np.max((skew * diffusion + self._speed[axis].mean() * waves) / (shift + diffusion))
            )
        return float(largest)

    def warnings(self) -> Iterator[str]:
        """Central differences oscillate once the drift outweighs the jumps to the next node."""
        for axis, (beta, spacing, cells) in self._axes():
            peclet = np.max(self._speed[axis] / self._diffusivity[axis]) * spacing ** (beta - 1)
            if (excess := peclet / (-2 * centred(beta, 2)[1])) > 1 + 1e-9:
                digits = log10(cells) + log10(excess) / (beta - 1)
                remedy = (
                    f"{ceil(10**digits * (1 - 1e-12))} cells would do" if digits < 12 else "no grid would do"
                )
                yield (
                    f"{cells} cells along {self._problem.axes[axis]} are too coarse for the velocity, "
                    f"so the solution may oscillate: {remedy}"
                )
