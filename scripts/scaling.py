#!/usr/bin/env python3
"""Measures strong and weak scaling. Run it inside a job that has room for the most ranks."""

import argparse
from pathlib import Path

from ducc0.fft import good_size

from parfde import load
from parfde.plots.figures import new_figure, save_figure
from parfde.studies.table import Table, as_text

from launch import LAUNCHER, parfde


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--ranks", type=int, nargs="+", default=[1, 2])
    parser.add_argument("--problem", default="example2", help="a built-in name or a file")
    parser.add_argument("--cells", type=int, default=512, help="per axis, on the fewest ranks")
    parser.add_argument("--options", default="-steps 32 -pc_type tau", help="for parfde, as --options='...'")
    parser.add_argument("--launcher", default=LAUNCHER, help="such as 'srun -n {ranks}'")
    parser.add_argument("--plot", type=Path, default=Path("scaling.png"))
    arguments = parser.parse_args()
    counts, dimension = sorted(arguments.ranks), len(load(arguments.problem).axes)

    headers = ["scaling", "ranks", "cells", "iterations", "seconds", "efficiency", "MiB_per_rank"]
    table = Table(
        f"Scaling of {arguments.problem}", headers, notes=["Efficiency is of unknowns per second and rank."]
    )
    figure = new_figure(9, 3.8, table.title)
    for kind, panel in zip(("strong", "weak"), figure.subplots(1, 2), strict=True):
        seconds, rates = [], []
        for ranks in counts:
            cells = round(arguments.cells * (ranks / counts[0]) ** ((kind == "weak") / dimension))
            if cells != arguments.cells:  # An awkward length would slow the FFTs, and pass for poor scaling.
                cells = good_size(cells, True)
            run = parfde(
                f"'{arguments.problem}' -cells {cells} {arguments.options}", ranks, arguments.launcher
            )
            seconds.append(run["seconds"])
            rates.append(run["unknowns"] / run["seconds"] / ranks)
            figures = f"{run['mean_iterations']:.1f}", f"{seconds[-1]:.3g}", f"{rates[-1] / rates[0]:.0%}"
            table.add(kind, ranks, cells, *figures, f"{run['peak_memory_mb']:.0f}")
        panel.loglog(counts, seconds, "o-", label="measured")
        panel.loglog(
            counts,
            [t * rate / rates[0] for t, rate in zip(seconds, rates, strict=True)],
            ":",
            color="gray",
            label="ideal",
        )
        panel.set_xticks(counts, map(str, counts))
        panel.set_xticks([], minor=True)
        panel.set(title=kind, xlabel="ranks", ylabel="seconds")
        panel.legend(frameon=False)
    print(as_text(table))
    save_figure(figure, arguments.plot)


if __name__ == "__main__":
    main()
