"""The quadrature that turns the distributed-order derivative into a sum of single orders."""

from dataclasses import dataclass
from math import ceil, log

import numpy as np
from scipy.special import rgamma

from ..errors import InputError
from ..formulas.fields import Array, Field
from ..problem import Problem
from ..problem.interpolation import Data
from .gauss import gauss_rule

_PANELS = 1024  # With 19 samples in each, a peak of width 1e-5 is seen.
_MAX_PANELS = 100_000
_GAUSS = np.polynomial.legendre.leggauss(10)
_LOBATTO_POLYNOMIAL = np.polynomial.Legendre.basis(8)
_LOBATTO_NODES = np.array([-1, *_LOBATTO_POLYNOMIAL.deriv().roots(), 1])
# The ends are moved a little inward, since a weight may jump or be infinite there.
_LOBATTO = (_LOBATTO_NODES * (1 - 1e-11), 2 / (72 * _LOBATTO_POLYNOMIAL(_LOBATTO_NODES) ** 2))


@dataclass(frozen=True)
class Orders:
    """The derivative `sum_r weights_r D^(alphas_r)`: the paper's lambda_r and alpha_r."""

    alphas: Array
    weights: Array

    def size(self, time: float) -> float:
        """Return about how large the derivative is, of what changes by 1 over this time."""
        return float(self.weights @ time**-self.alphas)

    def sigma(self, lengths: Array) -> Array:
        """Return the root of the paper's F for each step length, by Newton's method from above."""
        alphas = self.alphas
        scales = self.weights * rgamma(3 - alphas) * lengths[:, None] ** -alphas
        sigma = np.full(len(lengths), 1 - alphas.min() / 2)
        for _ in range(50):
            s = sigma[:, None]
            terms = scales * s**-alphas
            excess = s - 1 + alphas / 2
            change = sigma * (terms * excess).sum(1) / (terms * (s + (1 - alphas) * excess)).sum(1)
            sigma -= change
            if np.abs(change).max() < 1e-9:  # The next change would be its square.
                break
        return sigma

    def leading(self, lengths: Array, sigma: Array) -> Array:
        """Return the coefficient of a step's own increment, from the line through its two ends."""
        scales = self.weights * rgamma(2 - self.alphas)
        return sigma * ((sigma * lengths)[:, None] ** -self.alphas @ scales)


def order_nodes(problem: Problem) -> int:
    """Return the nodes asked for, or enough to integrate `t^-alpha` to about 1e-10 at every t."""
    if problem.order_nodes is not None:
        return problem.order_nodes
    last = log(problem.final_time)
    spread = max(abs(last), abs(last - problem.grading * log(problem.steps)))
    return 10 + ceil(spread * (problem.order_range[1] - problem.order_range[0]) / 4)


def quadrature(problem: Problem) -> Orders:
    alphas, weights = np.reshape(problem.terms, (-1, 2)).T
    if problem.weight is not None:
        weight, count = problem.field("weight"), order_nodes(problem)
        if problem.quadrature == "trapezoid":
            nodes, spacing = np.linspace(*problem.order_range, count, retstep=True)
            masses = spacing * _sample(weight, nodes)
            masses[[0, -1]] /= 2
        else:
            nodes, masses = gauss_rule(*_resolve(weight, *problem.order_range), count)
        if not masses.any():
            raise InputError(
                "weight is zero at every order that was sampled: it must be positive somewhere. "
                "For a very narrow one, set order_range or use terms"
            )
        alphas, weights = np.append(alphas, nodes[masses > 0]), np.append(weights, masses[masses > 0])
    return Orders(alphas, weights)


def _sample(weight: Field, alphas: Array) -> Array:
    points = {"alpha": alphas.ravel()}
    values = np.broadcast_to(weight.sample(points), alphas.size)
    weight.require(values >= -1e-14 * np.abs(values).max(), "is negative", points)  # sin(pi) is not 0.
    return np.maximum(values, 0).reshape(alphas.shape)


def _resolve(weight: Field, low: float, high: float) -> tuple[Array, Array]:
    """Return many nodes and masses that stand for the weight, halving panels where two rules differ.

    The Gauss rule is then built for this measure, so kinks and peaks cost it no extra nodes.
    """
    edges = np.linspace(low, high, _PANELS + 1)
    if isinstance(weight, Data):
        edges = np.union1d(edges, np.clip(weight.coordinates["alpha"], low, high))
    starts, stops = edges[:-1, None], edges[1:, None]
    all_nodes, all_masses = [], []
    total = doubt = 0.0
    while len(starts):
        middles, halves = (starts + stops) / 2, (stops - starts) / 2
        inside = np.nextafter(starts, 2), np.nextafter(stops, -1)
        nodes, others = (np.clip(middles + halves * rule[0], *inside) for rule in (_GAUSS, _LOBATTO))
        masses = halves * _GAUSS[1] * _sample(weight, nodes)
        errors = np.abs(masses.sum(1) - halves[:, 0] * (_sample(weight, others) @ _LOBATTO[1]))
        finest = halves[:, 0] < np.maximum(1e-15 * middles[:, 0], 1e-100)
        done = (errors <= 1e-13 * (total + masses.sum())) | finest | (len(starts) > _MAX_PANELS)
        total += masses[done].sum()
        doubt += np.minimum(errors, masses.sum(1))[done].sum()
        all_nodes.append(nodes[done].ravel())
        all_masses.append(masses[done].ravel())
        starts, stops = np.vstack([starts[~done], middles[~done]]), np.vstack([middles[~done], stops[~done]])
    if doubt > 1e-7 * total:
        raise InputError("weight cannot be integrated: it is too singular, or oscillates too fast")
    return np.concatenate(all_nodes), np.concatenate(all_masses)
