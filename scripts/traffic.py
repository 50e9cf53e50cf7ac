#!/usr/bin/env python3
"""A model of a step's messages in 2D and 3D: checked against Open MPI 4's own counts, then extended.

A product and a preconditioner solve each transpose the grid there and back. In a transposition each
rank sends every other the block that their slabs share. docs/scaling.md explains the figures.
"""

import argparse
import re
import tempfile
from math import ceil, log2
from pathlib import Path

from parfde.studies.table import Table, as_text

from launch import parfde


def transpositions(iterations: float, guess: bool) -> float:
    return 2 * (2 * iterations + guess)


def reductions(iterations: float, guess: bool) -> float:
    """CG takes three in an iteration and one for a guess. The step takes five of its own."""
    return 3 * iterations + guess + 5


def transposition(rows: int, width: int, ranks: int) -> tuple[float, float]:
    """Return the messages and bytes of one, over all ranks."""
    with_rows, with_columns = min(ranks, rows), min(ranks, width)
    return with_rows * with_columns - min(with_rows, with_columns), 8 * rows * width * (
        1 - 1 / max(with_rows, with_columns)
    )


def counted(cells: int, steps: int, ranks: int) -> list[float]:
    """Return a run's iterations, its messages and bytes of data, and the messages of its reductions."""
    with tempfile.TemporaryDirectory() as folder:
        monitor = "pml_monitoring_enable 2 --mca pml_monitoring_enable_output 3"
        monitor += f" --mca pml_monitoring_filename {folder}/rank"
        arguments = f"example2 -cells {cells} -steps {steps} -pc_type tau -guess_levels 3"
        run = parfde(arguments, ranks, f"mpiexec -n {{ranks}} --mca {monitor}")
        text = "".join(path.read_text() for path in Path(folder).iterdir())
    if not text:
        raise SystemExit("this MPI wrote no counts: they need Open MPI 4's monitoring component")

    def total(kind: str, column: int) -> int:
        return sum(
            int(row[column])
            for row in re.findall(rf"^{kind}\s+\d+\s+\d+\s+(\d+) bytes\s+(\d+) msgs", text, re.M)
        )

    return [run["mean_iterations"] * steps, total("E", 1), total("E", 0), total("I", 1)]


def check(cells: int, counts: list[int]) -> Table:
    headers = ["ranks", "messages", "model", "kilobytes", "model", "reduction_messages", "model"]
    table = Table(f"Counted and modelled, per step and rank, on {cells} x {cells} cells", headers)
    for ranks in counts:
        # The difference of two runs leaves out the set-up.
        longer, shorter = counted(cells, 24, ranks), counted(cells, 8, ranks)
        iterations, *real = ((a - b) / 16 for a, b in zip(longer, shorter, strict=True))
        model = [
            transpositions(iterations, True) * part for part in transposition(cells - 1, cells - 1, ranks)
        ]
        model.append(reductions(iterations, True) * ranks * log2(ranks))
        pairs = zip(real, model, (ranks, 1000 * ranks, ranks), strict=True)
        table.add(ranks, *(f"{value / unit:.1f}" for *both, unit in pairs for value in both))
    return table


def predict(arguments: argparse.Namespace) -> Table:
    grids = {"2048^2": (2047, 2047), "8192^2": (8191, 8191), "512^3": (511, 511**2)}
    table = Table(
        "Prediction, not measurement: milliseconds per step (parallel efficiency)",
        ["ranks", *grids],
        notes=[
            f"Assumes {arguments.iterations:g} iterations and {arguments.work:g} ns per unknown in a step, "
            f"{arguments.latency:g} us per message and {arguments.bandwidth:g} GB/s per rank."
        ],
    )
    for ranks in (1, 4, 16, 64, 256, 1024):
        cells = []
        for rows, width in grids.values():
            messages, size = (part / min(ranks, rows) for part in transposition(rows, width, ranks))
            one = messages * arguments.latency * 1e-6 + size / (arguments.bandwidth * 1e9)
            talk = transpositions(arguments.iterations, True) * one
            talk += reductions(arguments.iterations, True) * log2(ranks) * arguments.latency * 1e-6
            per_row = width * arguments.work * 1e-9
            seconds = ceil(rows / ranks) * per_row + talk
            cells.append(f"{1e3 * seconds:.0f} ({rows * per_row / ranks / seconds:.0%})")
        table.add(ranks, *cells)
    return table


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--ranks", type=int, nargs="*", default=[2, 4, 8, 16], help="for the check, if any")
    parser.add_argument("--cells", type=int, default=256)
    parser.add_argument("--iterations", type=float, default=3)
    parser.add_argument("--work", type=float, default=300, help="ns per unknown and step, on one rank")
    parser.add_argument("--latency", type=float, default=2, help="us per message")
    parser.add_argument("--bandwidth", type=float, default=0.5, help="GB/s per rank")
    arguments = parser.parse_args()
    if arguments.ranks:
        print(as_text(check(arguments.cells, arguments.ranks)), end="\n\n")
    print(as_text(predict(arguments)))


if __name__ == "__main__":
    main()
