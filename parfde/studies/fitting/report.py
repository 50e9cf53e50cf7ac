"""A fit as text, as a summary, as a problem file and as a picture."""

import math
from pathlib import Path
from typing import Any

import numpy as np

from ...errors import printable
from ...plots.curves import Curve, Labels, draw_curves
from ...problem.measurements import point_text
from ...problem.writing import as_toml
from ...version import __version__
from ..table import Table, as_text
from .fit import Optimum

FORMAT_VERSION = 1
FITTED = "Fitted by parfde to"  # A fitted problem's first words.


def summarise(found: Optimum) -> dict[str, Any]:
    names, spread = found.task.parameters.names, found.uncertainty

    def by_name(items: Any) -> dict[str, Any]:
        return dict(zip(names, items, strict=True))

    return {
        "format_version": FORMAT_VERSION,
        "version": __version__,
        "values": by_name(found.point.tolist()),
        "standard_errors": by_name(spread.errors.tolist()),
        "correlations": by_name(map(by_name, spread.correlations.tolist())),
        "at_bound": spread.at_bound,
        "undetermined": spread.undetermined,
        "sum_of_squares": float(found.residuals @ found.residuals),
        "points": len(found.residuals),
        "residuals": found.task.residuals,
        "grid_error": found.grid_error,
        "converged": found.converged,
        "evaluations": found.evaluations,
        "seconds": found.seconds,
        "warnings": [*found.task.data.notes, *found.warnings],
        "problem": found.problem.as_dict(),
    }


def for_json(value: Any) -> Any:
    """JSON has null where we have infinity or NaN."""
    if isinstance(value, dict):
        return {name: for_json(item) for name, item in value.items()}
    return None if isinstance(value, float) and not math.isfinite(value) else value


def _estimates(found: Optimum) -> Table:
    spread, table = found.uncertainty, Table("", ["parameter", "value", "standard_error", ""])
    for name, value, error in zip(found.task.parameters.names, found.point, spread.errors, strict=True):
        remarks = ["at a bound"] * (name in spread.at_bound) + ["not determined"] * (
            name in spread.undetermined
        )
        table.add(name, f"{value:.6g}", f"{error:#.2g}".rstrip("."), ", ".join(remarks))
    return table


def as_lines(name: str, found: Optimum) -> str:
    data, names, table = found.task.data, found.task.parameters.names, _estimates(found)
    squares, column = found.residuals @ found.residuals, ", ".join(filter(None, data.names))
    table.title = f"Fit of {name} to {len(data)} values{f' of {column}' * bool(column)} in {data.table.label}"
    if len(names) > 1:
        rows = [
            " ".join(f"{r:+6.3f}".replace("+nan", "   ?") for r in row[: i + 1])
            for i, row in enumerate(found.uncertainty.correlations)
        ]
        for row, text in zip((table.headers, *table.rows), ("correlations", *rows), strict=True):
            row.insert(3, text.ljust(len(rows[-1])))
    rms, ending = (squares / len(data)) ** 0.5, "Converged" if found.converged else "Not converged"
    table.notes = [f"Sum of squares {squares:.6g}, with {found.task.residuals} residuals of {rms:.2g} rms."]
    if found.grid_error is not None:
        table.notes += [f"Half the cells and steps change the curve by {found.grid_error:.2g} rms."]
    table.notes += [f"{ending} after {found.evaluations} runs, in {found.seconds:.3g} s."]
    return as_text(table)


def problem_file(found: Optimum, path: Path) -> str:
    unfinished = "" if found.converged else ", without converging"
    rows = as_text(_estimates(found)).split("\n")[1:]
    return as_toml(
        found.problem, [f"{FITTED} {found.task.data.table.label}{unfinished}.", *rows], path.parent
    )


def plot(name: str, found: Optimum, path: Path) -> None:
    data, model, log = found.task.data, found.prediction, found.task.residuals == "log"
    value = printable(data.names[0]) if len(data.names) == 1 and data.names[0] else "u"
    if found.problem.steady:
        along = int(np.argmax(np.ptp(data.places, axis=0)))
        order = np.argsort(places := data.places[:, along])
        alone = bool(np.count_nonzero(np.ptp(data.places, axis=0)) <= 1)
        line, points = (places[order], model.values[order]), (places, data.values)
        curves = [Curve("model", line, joined=alone), Curve("measured", None, points, found.residuals)]
        across = found.problem.axes[along]
    else:
        curves = [
            Curve(
                point_text(data.places[g[0]]),
                (model.times, c),
                (data.times[g], data.values[g]),
                found.residuals[g],
            )
            for g, c in zip(data.groups(), model.curves, strict=True)
        ]
        across = printable(data.time_name) or "t"
    title = printable(f"{Path(name).name}: {found.task.parameters.text(found.point, 4)}")
    labels = Labels(title, across, value, "ln(data / model)" if log else "data − model")
    draw_curves(curves, labels, "log" if log else "linear", path)
