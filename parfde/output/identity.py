"""Tells whether a file belongs to a problem. Stored identities must keep matching in later releases."""

from typing import Any

import numpy as np

from ..errors import ParfdeError
from ..problem import Problem
from ..problem.fields import Field

Identity = dict[str, Any]

_PLAIN_KEYS = """domain cells final_time steps grading damped_steps beta skew order_range terms quadrature
    order_nodes form space_order"""
_NODES, _TIMES = 2**18, 24
_GOLDEN = (5**0.5 - 1) / 2


def identify(problem: Problem) -> Identity:
    """Return the plain keys, a digest of each formula and data set, and samples of each function."""
    resolved = problem.as_dict()
    identity = {key: resolved[key] for key in _PLAIN_KEYS.split()}
    for key, fields in problem.fields().items():
        identity[key] = [field.digest() or {"samples": _samples(problem, field)} for field in fields]
    return identity


def difference(saved: Identity, own: Identity) -> str | None:
    """Return a key in which two problems differ."""
    return next((key for key in {**own, **saved} if not _same(saved.get(key), own.get(key))), None)


def _same(one: Any, other: Any) -> bool:
    if isinstance(one, list) and isinstance(other, list):
        return len(one) == len(other) and all(map(_same, one, other))
    if isinstance(one, dict) and isinstance(other, dict):
        # Another machine rounds otherwise. The first number of a sample is its size.
        pairs = [pair for pair in zip(one["samples"], other["samples"], strict=True) if all(pair)]
        return all(np.abs(np.subtract(a, b)).max() <= 1e-11 * a[0] for a, b in pairs)
    return bool(one == other)


def _samples(problem: Problem, field: Field) -> list[list[float] | None]:
    """Return weighted sums over the nodes, or over many of them, at several times and values of u."""
    most = round(_NODES ** (1 / len(problem.axes)))
    lines = [
        np.linspace(low, high, min(cells, most) + 1)[slice(None) if field.key == "boundary" else slice(1, -1)]
        for (low, high), cells in zip(problem.domain, problem.cells, strict=True)
    ]
    points = dict(zip(problem.axes, np.ix_(*lines), strict=True))
    if field.key == "weight":
        points = {"alpha": np.linspace(*problem.order_range, 2**14)[1:-1]}
    shape = np.broadcast_shapes(*(line.shape for line in points.values()))
    weights = (np.arange(np.prod(shape)) * _GOLDEN % 1).reshape(shape)
    evaluate = field.bind(points)
    samples: list[list[float] | None] = []
    for index in range(1, _TIMES + 1 if "t" in field.depends else 2):
        u = (weights - 0.2) * 10.0 ** (index % 6 - 3)
        try:
            values = evaluate(t=problem.final_time * index / _TIMES, u=u)
        except ParfdeError:
            samples.append(None)  # The run itself reports it, if it gets there.
            continue
        values = np.where(np.isfinite(values), values, 0) + np.zeros(shape)
        samples.append([float(part.mean()) for part in (np.abs(values), values, weights * values)])
    return samples
