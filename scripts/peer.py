"""Solves example1 with the single order 1/2 by pycaputo's second-order method, as a system of ODEs.

Usage: peer.py CELLS STEPS      prints one JSON line, as baseline.py does

pycaputo needs NumPy 2, so this runs in an environment of its own. Its general root finder would be
very slow here, so it gets what its manual advises: a solver of our own, which factors once.
"""

import json
import sys
import time
from typing import Any

import numpy as np
from pycaputo.controller import make_fixed_controller
from pycaputo.derivatives import CaputoDerivative
from pycaputo.fode.caputo import Trapezoidal
from pycaputo.stepping import evolve
from scipy.linalg import cho_factor, cho_solve, toeplitz
from scipy.special import gamma

ALPHA, BETA, FINAL_TIME = 0.5, 1.5, 1.5


def solve(cells: int, steps: int) -> dict[str, float]:
    start = time.perf_counter()
    x, tau = np.arange(1, cells) / cells, FINAL_TIME / steps
    ratios = 1 - (BETA + 1) / (BETA / 2 + np.arange(1, cells - 1))
    matrix = toeplitz(cells**BETA * gamma(BETA + 1) / gamma(BETA / 2 + 1) ** 2 * np.cumprod(np.r_[1, ratios]))
    profile = (x * (1 - x)) ** 3
    powers = ((3, 1), (4, -3), (5, 3), (6, -1))
    sides = sum(c * gamma(p + 1) / gamma(p + 1 - BETA) * x ** (p - BETA) for p, c in powers)
    riesz = (sides + np.flip(sides)) / (-2 * np.cos(BETA * np.pi / 2))
    factors = cho_factor(np.eye(cells - 1) + tau**ALPHA / gamma(2 + ALPHA) * matrix)

    def source(t: float) -> Any:
        return 24 / gamma(5 - ALPHA) * t ** (4 - ALPHA) * profile - t**4 * riesz

    class Linear(Trapezoidal):
        def solve(self, t: float, y0: Any, c: Any, r: Any) -> Any:
            return cho_solve(factors, r + c * source(t), check_finite=False)

    method = Linear(
        ds=(CaputoDerivative(ALPHA),) * (cells - 1),
        control=make_fixed_controller(tau, nsteps=steps),
        source=lambda t, y: source(t) - matrix @ y,
        source_jac=None,
        y0=(np.zeros(cells - 1),),
    )
    error = max(np.abs(event.y - event.t**4 * profile).max() for event in evolve(method, dtinit=tau))
    return {"max_error": error, "seconds": time.perf_counter() - start}


if __name__ == "__main__":
    print(json.dumps(solve(*map(int, sys.argv[1:3]))))
