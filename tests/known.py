"""Varied problems whose solutions are known, and the true value of what `estimated_error` estimates."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cache

import h5py
import numpy as np
from scipy.special import betainc, gamma

import parfde

from exact import Interval, bromwich, column, invert, symbol

interval = cache(lambda *parameters, **named: Interval(*parameters, **named, size=60))


@dataclass(frozen=True)
class Known:
    """`solution(t, x, ...)` takes the nodes of each axis. `curve(times)` is that at the only probe."""

    keys: dict
    solution: Callable
    options: dict = field(default_factory=dict)
    curve: Callable | None = None

    def run(self, **keys):
        """Return the summary and the true error. It writes run.h5."""
        options = self.options | {"estimate": True, "output": "run.h5", "overwrite": True}
        result = parfde.solve(parfde.Problem(**self.keys | keys), options)
        with h5py.File("run.h5") as file:
            levels = list(zip(file["t"][:], file["u"][:], strict=True))
        pairs = [(u, self.solution(t, *result.coordinates)) for t, u in levels[1:] or levels]
        if self.curve:
            (name,) = (name for name in result.series if name.startswith("u_at_"))
            kept = np.unique(np.geomspace(1, result.steps, 60).round().astype(int))
            pairs.append((result.series[name][kept], self.curve(result.series["t"][kept])))
        return result.summary, max(np.abs(ours - true).max() / np.abs(true).max() for ours, true in pairs)


def relaxation(memory, rate, t):
    return invert(lambda s: memory(s) / s / (memory(s) + rate), t, 20)


def decay(beta, terms, start=np.exp, skew=0.0, velocity=0.0, options=None, **keys):
    closed = keys.get("faces") == "closed"
    keys = {"domain": [-1, 1], "final_time": 0.5, "initial": lambda x: start(x)} | keys
    return Known(
        keys | {"beta": beta, "terms": terms, "skew": skew, "velocity": velocity},
        lambda t, x: interval(beta, skew, 1.0, velocity, closed).decay(terms, start, t, x),
        options or {},
    )


def mode(memory, dimension=1, options=None, **keys):
    """A product of sines, at beta = 2."""

    def solution(t, *lines):
        shape = np.prod(np.sin(np.pi * np.array(np.meshgrid(*lines, indexing="ij"))), axis=0)
        return relaxation(memory, dimension * np.pi**2, t) * shape

    initial = "*".join(f"sin(pi*{name})" for name in "xyz"[:dimension])
    keys = {"domain": [0, 1] * dimension, "beta": 2, "initial": initial} | keys
    probe = (options or {}).get("probes")
    return Known(
        keys,
        solution,
        options or {},
        probe and (lambda times: np.array([solution(t, probe)[0] for t in times])),
    )


def breakthrough(inlet):
    terms = [[1, 1], [0.5, 0.3]]

    def at(times, x):
        image = column(symbol(terms), 1, 0.05, 1, x, inlet)
        return bromwich(lambda s: image(s) / (1 + 0.2 * s) / s, times, 4000)

    keys = {"beta": 2, "terms": terms, "velocity": 1, "diffusivity": 0.05, "faces": [inlet, "outflow"]}
    return Known(
        keys | {"boundary": ["1 - exp(-t/0.2)", 0], "cells": 64, "steps": 64},
        lambda t, x: np.ravel([at(t, place) for place in x]),
        {"probes": [0.7]},
        lambda times: at(times, 0.7),
    )


def pulse(t, x):
    def since(start):
        return invert(lambda s: 1 / s / (s**0.7 + np.pi**2), t - start, 20)

    return (since(0.3) - since(0.35)) * np.sin(np.pi * x)


def ring(**keys):
    keys |= {"domain": [0, "2*pi"], "faces": "periodic", "beta": 1.3, "terms": HALF, "initial": "cos(2*x)"}
    return Known(keys, lambda t, x: relaxation(symbol(HALF), 2**1.3, t) * np.cos(2 * x))


def hat_decay(t, x):
    k = np.pi * (np.arange(400)[:, None] + 0.5)
    return (2 / k**2 * relaxation(symbol([[1, 1]]), k**2, t) * np.cos(k * x)).sum(0)


HALF, HEAT, BOTH = [[0.5, 1]], [[1, 1]], [[1, 1], [0.5, 0.3]]
KNOWN = {
    "layer": decay(1.5, [[0.6, 1]]),
    "odd": decay(1.5, [[0.9, 1]], cells=101, steps=75),
    "coarse": decay(1.5, [[0.3, 1]], cells=24, steps=20),
    "few steps": decay(1.5, HEAT, np.cos, cells=256, steps=16),
    "equal steps": decay(1.5, HALF, np.cos, grading=1),
    "saved times": decay(1.5, BOTH, options={"save_times": [0.05, 0.2]}),
    "skew": decay(1.5, [[0.6, 1]], skew=1.0),
    "drift": decay(1.7, [[0.6, 1]], skew=-0.6, velocity=0.5),
    "slow layer": decay(1.35, [[0.8, 1]], velocity=0.3),
    "closed": decay(1.6, BOTH, lambda x: np.exp(2 * x), faces="closed", final_time=0.3, cells=65),
    "heat": mode(symbol(HEAT), terms=HEAT, final_time=0.4),
    "probe": mode(symbol(BOTH), options={"probes": [0.3]}, terms=BOTH, final_time=0.2, cells=50),
    "weight": mode(lambda s: (s - 1) / np.log(s), weight=1, final_time=1e3, cells=31),
    "fourth order": ring(space_order=4, cells=33),
    "wave": mode(symbol([[1.5, 1]]), terms=[[1.5, 1]], final_time=0.3),
    "plane": mode(symbol(HALF), 2, terms=HALF, cells=[33, 24], steps=48),
    "inflow": breakthrough("inflow"),
    "fixed inlet": breakthrough("fixed"),
    "pulse": Known({"beta": 2, "terms": [[0.7, 1]], "source": "(0.3 < t < 0.35)*sin(pi*x)"}, pulse),
    "kink": Known(
        {
            "domain": [-1, 1],
            "beta": 2,
            "terms": HEAT,
            "final_time": 0.05,
            "initial": "1 - abs(x)",
            "cells": 75,
        },
        hat_decay,
    ),
    "ring": ring(cells=45),
    "steady source": Known(
        {"domain": [-1, 1], "steady": True, "beta": 1.4, "source": "exp(x)", "cells": 99},
        lambda t, x: interval(1.4).steady(np.exp, x),
    ),
    "steady faces": Known(
        {"steady": True, "beta": 1.6, "boundary": [0, 1], "cells": 40}, lambda t, x: betainc(0.8, 0.8, x)
    ),
    "uncorrected": Known(
        {"steady": True, "beta": 1.8, "source": 1, "edge_correction": False},
        lambda t, x: (x * (1 - x)) ** 0.9 / gamma(2.8),
    ),
}
