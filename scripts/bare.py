"""Times the FFT and GEMM calls that a step needs, with nothing around them.

Usage: bare.py SUMMARY_JSON      prints their seconds for all steps of example1 or example2, as JSON
"""

import json
import sys
import timeit
from collections.abc import Callable
from functools import partial
from statistics import median
from typing import Any

import numpy as np

from shell_ops.transforms import fft

BLOCK, EXPONENTIALS = 16, 30


def typical(call: Callable[[], Any]) -> float:
    number = max(1, int(0.02 / timeit.timeit(call, number=1)))
    return median(timeit.repeat(call, number=number, repeat=7)) / number


def step_seconds(summary: dict[str, Any]) -> float:
    cells = summary["problem"]["cells"]
    dimension, n, size = len(cells), cells[0] - 1, summary["unknowns"]
    period, random = fft.good_size(2 * n - 1, True), np.random.default_rng(0).random
    if dimension == 1:
        line, spectrum = random(period), np.empty(period // 2 + 1, complex)
        transform = typical(partial(fft.r2c, line, out=spectrum))
        product = transform + typical(partial(fft.c2r, spectrum, None, period, False, out=line))
    else:
        padded, result, lines = random((64, period)), np.empty((64, period)), random((n, n))
        product = 2 * n / 64 * typical(partial(fft.convolve_axis, padded, result, 1, padded[0].copy()))
        transform = typical(partial(fft.dst, lines, 1, (1,), 1, lines))
    if summary["pc_type"] == "fastdiag":
        half, folded = random((n // 2 + 1, n // 2 + 1)), random((n // 2 + 1, size // n))
        transform = 2 * typical(partial(np.matmul, half, folded, out=np.empty_like(folded)))

    stored = summary["steps"] // 2 if summary["history_type"] == "direct" else 2 * EXPONENTIALS
    rows, sums = random((max(stored, BLOCK), size)), np.empty((BLOCK, size))
    history = typical(partial(np.matmul, random((BLOCK, stored)), rows[:stored], out=sums)) / BLOCK
    history += typical(partial(np.dot, random(BLOCK // 2), rows[: BLOCK // 2], out=sums[0]))
    iterations = summary["mean_iterations"]
    products = iterations + (summary["guess_levels"] > 0)
    return float(products * product + iterations * 2 * dimension * transform + history)


if __name__ == "__main__":
    run = json.loads(sys.argv[1])
    print(json.dumps({"seconds": run["steps"] * step_seconds(run)}))
