"""The memory of the equation.

With the increments `d_k = u^k - u^(k - 1)`, the time derivative in step n is `sum_k c(n, k) d_k`.
It comes from a parabola through levels k - 1, k and k + 1 on each past interval k, and a line on
the current one. With equal steps `c(n, k)` is the paper's `c^(n)_(n - k)`.

Steps go in blocks. At the start of one, a single GEMM gives the part of the sum that is already
known, for each of its steps, and leaves it in the row where that step's increment will go.
"""

from typing import Any

import numpy as np
from scipy.linalg.blas import dgemm

from ..formulas.fields import Array
from .kernel import ExponentialKernel, PowerKernel
from .mesh import Mesh
from .orders import Orders

BLOCK = 16


class History:
    """`rows` holds all that is stored, for `size` unknowns. `step` counts the steps recorded."""

    rows: Array

    def __init__(self, mesh: Mesh, block: int) -> None:
        self._mesh, self.block = mesh, block
        self.step = 0

    def weighted_sum(self, out: Array) -> float:
        """Store the sum over the past steps for the next one, and return the coefficient of its own."""
        position = self.step % self.block
        if position == 0:
            self._start_block()
            self._sum_earlier_blocks()
        np.dot(self._recent[position, : position + 1], self._block_rows[: position + 1], out=out)
        return float(self._own[position])

    def next_block(self) -> tuple[Array, Array]:
        """Take a whole block at once. Return `c(n, k)` within it, and the earlier blocks' sums.

        The caller overwrites those sums with the block's increments.
        """
        self._start_block()
        self._sum_earlier_blocks()
        self.step += len(self._steps)
        return np.tril(self._recent, -1) + np.diag(self._own), self._block_rows

    def next_increment(self) -> Array:
        """Return the row for the caller to fill with the increment of the step just solved."""
        self.step += 1
        return self._block_rows[(self.step - 1) % self.block]

    def resume(self, step: int) -> None:
        """Go on after `step`, once the caller has filled `rows_in_use`."""
        self.step = step
        if step % self.block:
            self._start_block()

    def rows_in_use(self, step: int) -> Array:
        return self.rows

    def parameters(self) -> dict[str, Any]:
        """Return what a checkpoint needs to give the rows their meaning."""
        return {"block": self.block}

    def _start_block(self) -> None:
        done = self.step - self.step % self.block
        self._steps = np.arange(done + 1, min(done + self.block, self._mesh.steps) + 1)
        self._block_rows, coefficients = self._prepare_block()
        self._own = coefficients.diagonal().copy()
        self._recent = np.tril(coefficients, -1) + np.eye(len(self._steps))

    def _prepare_block(self) -> tuple[Array, Array]:
        """Return the rows of the block of `_steps`, and `c(n, k)` for n and k in it."""
        raise NotImplementedError

    def _sum_earlier_blocks(self) -> None:
        raise NotImplementedError

    def _coefficients(self, intervals: Array, even: Array, odd: Array) -> Array:
        """Return `c(n, k)` for `_steps` and `intervals[1:]`, from the kernel's moments on `intervals`.

        Moments must be zero where an interval is not in the past, and for the padding interval 0.
        """
        lengths = self._mesh.lengths
        own, following = lengths[intervals], lengths[np.minimum(intervals + 1, self._mesh.steps)]
        bend = odd * (self._mesh.bends[intervals] * own**2 / (own + following))
        coefficients = even[:, 1:] + (bend[:, :-1] - bend[:, 1:]) / own[1:]
        coefficients[np.arange(len(self._steps)), self._steps - intervals[1]] += self._mesh.leading[
            self._steps
        ]
        return coefficients

    def _past(self, intervals: Array) -> Array:
        return (intervals > 0) & (intervals < self._steps[:, None])


class DirectHistory(History):
    """Keeps every increment: N vectors, and N^2 work."""

    def __init__(self, mesh: Mesh, orders: Orders, size: int, block: int = BLOCK) -> None:
        super().__init__(mesh, block)
        self.rows = np.empty((mesh.steps, size))
        self._kernel = PowerKernel(orders)
        self._chunk = max(1, 2**18 // len(orders.alphas))
        self._by_lag: dict[float, Array] = {}

    def rows_in_use(self, step: int) -> Array:
        return self.rows[: step + -step % self.block]

    def _moments(self, steps: Array, intervals: Array) -> Array:
        distance, length = self._mesh.distance(steps, intervals), self._mesh.lengths[intervals]
        moments = np.empty((2, len(steps)))
        for start in range(0, len(steps), self._chunk):
            part = slice(start, start + self._chunk)
            moments[:, part] = self._kernel.moments(distance[part], length[part])
        return moments

    def _uniform_moments(self, step: int) -> Array:
        """With equal steps, moments depend on sigma and the lag alone. Return them, oldest first."""
        sigma = self._mesh.sigma
        if sigma[step] not in self._by_lag:
            last = np.flatnonzero(sigma == sigma[step])[-1]
            self._by_lag[sigma[step]] = self._moments(np.full(last - 1, last), np.arange(1, last))
        moments = self._by_lag[sigma[step]]
        return moments[:, moments.shape[1] - (step - 1) :]

    def _prepare_block(self) -> tuple[Array, Array]:
        steps, done = self._steps, self._steps[0] - 1
        intervals = np.arange(steps[-1] + 1)
        moments = np.zeros((2, len(steps), len(intervals)))
        if self._mesh.uniform:
            for row, step in enumerate(steps.tolist()):
                moments[:, row, 1:step] = self._uniform_moments(step)
        else:
            rows, past = np.nonzero(self._past(intervals))
            moments[:, rows, past] = self._moments(steps[rows], past)
        coefficients = self._coefficients(intervals, *moments)
        self._earlier = coefficients[:, :done]
        return self.rows[done : steps[-1]], coefficients[:, done:]

    def _sum_earlier_blocks(self) -> None:
        if self.step:
            np.matmul(self._earlier, self.rows[: self.step], out=self._block_rows)
        else:
            self._block_rows[:] = 0


class ExponentialHistory(History):
    """Folds each finished block into one mode per exponential: memory and work per step are flat."""

    def __init__(self, mesh: Mesh, kernel: ExponentialKernel, size: int, block: int = BLOCK) -> None:
        super().__init__(mesh, block)
        self._kernel = kernel
        self.rows = np.zeros((len(kernel.rates) + block, size))
        self._shortest_from = np.minimum.accumulate(mesh.lengths[::-1])[::-1]
        self._settled: tuple[Array, Array] | None = None
        self._folding: tuple[Array, Array, Array] | None = None

    def parameters(self) -> dict[str, Any]:
        return super().parameters() | self._kernel.parameters()

    def _repeats(self, blocks: int) -> bool:
        """Whether the block's matrices are those of the one before, as they soon are with equal steps."""
        mesh, first, last = self._mesh, self._steps[0], self._steps[-1]
        start = first - blocks * self.block
        return (
            mesh.uniform
            and start > 1
            and len(self._steps) == self.block
            and mesh.sigma[start] == mesh.sigma[last]
        )

    def _prepare_block(self) -> tuple[Array, Array]:
        if self._settled is None or not self._repeats(1):
            kernel, mesh, steps = self._kernel, self._mesh, self._steps
            intervals = np.append(steps[0] - 1, steps)
            past = self._past(intervals)
            decays = kernel.decays(np.where(past, mesh.distance(steps[:, None], intervals), 0))
            even, odd = (
                past * np.einsum("nkj,kj->nk", decays, kernel.weights * moment)
                for moment in kernel.own_moments(mesh.lengths[intervals])
            )
            self._settled = (
                self.rows[len(kernel.rates) :][: len(steps)],
                self._coefficients(intervals, even, odd),
            )
        return self._settled

    def _fold_matrices(self) -> tuple[Array, Array, Array]:
        """Return the modes' decay over the last block, their gain from it, and their use in the next."""
        kernel, mesh, done = self._kernel, self._mesh, self.step
        intervals = np.arange(done - self.block, done + 1)
        own, following = mesh.lengths[intervals, None], mesh.lengths[intervals + 1, None]
        ages = (done - intervals) * own[0] if mesh.uniform else mesh.times[done] - mesh.times[intervals]
        decays = kernel.decays(ages)
        even, odd = kernel.own_moments(own[:, 0])
        bend = decays * odd * (own**2 / (own + following)) * mesh.bends[intervals, None]
        gain = (decays * even)[1:] + (bend[:-1] - bend[1:]) / own[1:]
        use = kernel.weights * kernel.decays(mesh.distance(self._steps, np.array(done)))
        return decays[0][:, None], gain.T, use

    def _sum_earlier_blocks(self) -> None:
        count = len(self._kernel.rates)
        if self.step == 0 or count == 0:
            self._block_rows[:] = 0
            return
        if self._folding is None or not self._repeats(2):
            self._folding = self._fold_matrices()
        decay, gain, use = self._folding
        # An exponential that dies within each of the steps to come never matters again.
        alive = np.searchsorted(self._kernel.rates, 80 / self._shortest_from[self.step + 1])
        modes, block = self.rows[:alive], self.rows[count:]
        modes *= decay[:alive]
        if modes.size:  # modes += gain @ block, with no temporary.
            dgemm(1.0, block.T, gain[:alive].T, 1.0, modes.T, overwrite_c=True)
        np.matmul(use[:, :alive], modes, out=self._block_rows)
