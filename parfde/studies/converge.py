"""Errors and observed orders under refinement."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from math import log2
from pathlib import Path

import numpy as np

from ..errors import InputError
from ..formulas.values import about
from ..plots.figures import new_figure, save_figure
from ..problem import Problem
from ..scheme.orders import order_nodes
from .runner import Outcome, Runner
from .table import Table, seven_digits


@dataclass(frozen=True)
class Convergence:
    """`measures` has a column of errors or differences under each name, with None where there is none."""

    vary: str
    problems: list[Problem]
    outcomes: list[Outcome]
    measures: dict[str, list[float | None]]


def refinements(problem: Problem, vary: str, levels: int) -> Iterator[Problem]:
    """Double the cells, the steps or the order intervals. A Gauss rule doubles its nodes."""
    if vary == "order_nodes" and problem.weight is None:
        raise InputError("-vary order_nodes needs a weight: single orders are not integrated")
    shared = problem.quadrature == "trapezoid"
    for level in range(levels):
        factor = 2**level
        value = {
            "cells": tuple(cells * factor for cells in problem.cells),
            "steps": problem.steps * factor,
            "order_nodes": (order_nodes(problem) - shared) * factor + shared,
        }[vary]
        with about(f"level {level + 1}"):
            refined = problem.replace(**{vary: value})
        yield refined


def converge(runner: Runner, problem: Problem, vary: str, levels: int, label: str = "") -> Convergence:
    problems = list(refinements(problem, vary, levels))
    plans = [runner.plan(each) for each in problems]
    outcomes = [runner.run(plan, f"{label}{vary} {_size(plan.problem, vary)}") for plan in plans]
    if problem.exact is not None:
        measures = {
            "max_error": [outcome.max_error for outcome in outcomes],
            "final_error": [outcome.state.error for outcome in outcomes],
        }
    else:
        measures = runner.comm.bcast(_differences(outcomes, 2 if vary == "cells" else 1))
    return Convergence(vary, problems, outcomes, measures)


def _differences(outcomes: list[Outcome], stride: int) -> dict[str, list[float | None]]:
    """Compare each last field with the one before, on the coarser one's nodes."""
    largest: list[float | None] = [None]
    mean: list[float | None] = [None]
    coarse = None
    for outcome in outcomes:
        fine = outcome.state.gather()
        if fine is not None and coarse is not None:
            change = fine[(slice(None, None, stride),) * fine.ndim] - coarse
            largest.append(float(np.abs(change).max()))
            mean.append(float(np.sqrt(np.mean(change**2))))
        coarse = fine
    return {"max_difference": largest, "rms_difference": mean}


def orders(values: Sequence[float | None]) -> list[float | None]:
    return [log2(a / b) if a and b else None for a, b in zip([None, *values], values, strict=False)]


def format_order(order: float | None) -> str:
    return "" if order is None else f"{order:.4f}"


def _size(problem: Problem, vary: str) -> str:
    return "x".join(map(str, problem.cells)) if vary == "cells" else str(getattr(problem, vary))


def tabulate(name: str, study: Convergence) -> Table:
    first, second = study.measures
    headers = [
        study.vary,
        first,
        "order",
        second,
        f"{second.partition('_')[0]}_order",
        "iterations",
        "seconds",
    ]
    table = Table(f"Convergence of {name} in {study.vary}", headers)
    columns = [
        column
        for values in study.measures.values()
        for column in (map(seven_digits, values), map(format_order, orders(values)))
    ]
    for problem, outcome, *cells in zip(study.problems, study.outcomes, *columns, strict=True):
        table.add(
            _size(problem, study.vary), *cells, f"{outcome.mean_iterations:.1f}", f"{outcome.seconds:.3g}"
        )
    if first == "max_difference":
        table.notes = [
            "Each difference is from the row above, at the final time.",
            _estimate(study.measures[first]),
        ]
    return table


def _estimate(differences: list[float | None]) -> str:
    """Richardson's estimate. Of two levels there is no observed order, and 1 is assumed."""
    last, order = differences[-1], orders(differences)[-1]
    if not last:
        return "The two finest runs agree exactly."
    if order is not None and order < 0.1:
        return "The differences do not fall, so the error of the finest run cannot be estimated."
    basis = "if the order is 1" if order is None else f"by the order {order:.2f}"
    error = last / (2 ** (order or 1) - 1)
    return f"Estimated error of the finest run: {error:.6e} in the maximum norm, {basis}."


def plot(name: str, study: Convergence, path: Path) -> None:
    figure = new_figure(5.5, 4.2, name)
    panel = figure.subplots()
    sizes = np.array([np.max(getattr(problem, study.vary)) for problem in study.problems], float)
    columns = {
        label: np.array([value or np.nan for value in values]) for label, values in study.measures.items()
    }
    for (label, values), style in zip(columns.items(), ("o-", "s--"), strict=True):
        panel.plot(sizes, values, style, fillstyle="none", label=label.replace("_", " "))
    known = np.isfinite(values := next(iter(columns.values())))
    if known.any():
        guide = values[known][0] / 2 * (sizes[known][0] / sizes[known]) ** 2
        panel.plot(sizes[known], guide, ":", color="gray", label="order 2")
        panel.set(xscale="log", yscale="log")
    panel.set_xticks(sizes, [f"{size:.0f}" for size in sizes])
    panel.set_xticks([], minor=True)
    panel.set(xlabel=study.vary.replace("_", " "), ylabel=next(iter(columns)).partition("_")[2])
    panel.grid(alpha=0.25)
    panel.legend(frameon=False)
    save_figure(figure, path)
