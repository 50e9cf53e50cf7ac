#!/usr/bin/env python3
"""Measures parfde side by side with baseline.py and pycaputo. Leave the machine idle meanwhile.

Times are each program's own `seconds`, set-up and time loop, with one thread per rank. Runs of
0.2 to 8 seconds count at their best of three.
"""

import argparse
import json
import sys
import time
from collections.abc import Callable, Iterator
from functools import cache, partial
from pathlib import Path
from typing import Any

from parfde.plots.figures import new_figure, save_figure
from parfde.studies.paper_tables import published
from parfde.studies.table import Table, as_text

from launch import output_of, parfde

HERE = Path(__file__).resolve().parent
PAPER = "-pc_type rchan -history_type direct -ksp_initial_guess_nonzero false"
Summary = dict[str, Any]


class Benchmark:
    """Each public method is one section, and returns its table."""

    def __init__(self, quick: bool) -> None:
        self._quick = quick
        self._ours = cache(lambda arguments, ranks=1: self._best(partial(parfde, arguments, ranks)))
        self._baseline = cache(
            lambda *case: self._best(partial(_json_of, sys.executable, HERE / "baseline.py", *case))
        )
        self.curves: dict[str, list[tuple[int, float]]] = {}

    def _best(self, run: Callable[[], Summary]) -> Summary:
        runs = [run()]
        while not self._quick and len(runs) < 3 and 0.2 < runs[0]["seconds"] < 8:
            runs.append(run())
        return min(runs, key=lambda summary: summary["seconds"])

    def _versus(
        self, case: tuple[int, float, int, int], options: str = "", ranks: int = 1
    ) -> tuple[Summary, Summary]:
        theirs = self._baseline(*case)
        ours = self._ours("example{} -beta {} -cells {} -steps {} ".format(*case) + options, ranks)
        if abs(ours["max_error"] / theirs["max_error"] - 1) > 5e-4:
            sys.exit(
                f"{case}: the error {ours['max_error']:e} is not the baseline's, {theirs['max_error']:e}"
            )
        return ours, theirs

    def _headline_cases(self) -> list[tuple[int, float, int, int]]:
        return (
            [(2, 1.8, 128, 64), (1, 1.5, 1024, 1024)]
            if self._quick
            else [(2, 1.8, 512, 64), (1, 1.5, 4096, 8192)]
        )

    def speed(self) -> Table:
        table = Table(
            "Against the baseline", ["case", "method", "ranks", "error", "baseline_s", "parfde_s", "ratio"]
        )
        square, line = self._headline_cases()
        runs = [(square, PAPER, 1), (square, PAPER, 2), (square, "", 1), (square, "", 2), (line, "", 1)]
        for case, options, ranks in [((2, 1.8, 256, 64), PAPER, 1)] * (not self._quick) + runs:
            ours, theirs = self._versus(case, options, ranks)
            name, method = (
                "example{} -beta {} -cells {} -steps {}".format(*case),
                "paper's" if options else "default",
            )
            times = theirs["seconds"], ours["seconds"]
            table.add(
                name, method, ranks, f"{ours['max_error']:.3e}", *map(_figure, (*times, times[0] / times[1]))
            )
        for cells in (32, 64, 128) if self._quick else (32, 64, 128, 256, 512):
            for label, options in (("parfde, the paper's method", PAPER), ("parfde, default", "")):
                if not self._quick or cells == 128 or not options:
                    ours, theirs = self._versus((2, 1.8, cells, 64), options)
                    self.curves.setdefault(label, []).append((cells, ours["seconds"]))
            self.curves.setdefault("baseline.py", []).append((cells, theirs["seconds"]))
        return table

    def tables(self) -> Table:
        table = Table(
            "The sizes of the paper's Tables 4 and 8",
            ["example", "beta", "cells", "baseline_s", "parfde_s", "ratio"],
        )
        for row in published(4) + published(8):
            case = int(row["example"]), float(row["beta"]), int(row["cells"]), int(row["steps"])
            if not self._quick or case[1:] in ((1.5, 512, 128), (1.5, 64, 32)):
                ours, theirs = self._versus(case)
                table.add(
                    *case[:3],
                    *map(_figure, (theirs["seconds"], ours["seconds"], theirs["seconds"] / ours["seconds"])),
                )
        return table

    def growth(self) -> Table:
        headers = [
            "case",
            "ranks",
            "pc_type",
            "history",
            "iterations",
            "ns_per_unknown_and_step",
            "MiB_per_rank",
        ]
        table = Table("Longer and larger runs", headers)
        cases = [(f"example2 -cells 200 -steps {steps}", 1) for steps in (300, 3000)]
        cases += [
            (f"example2 -cells {cells} -steps {steps}", 1)
            for steps in (64, 16)
            for cells in (256, 512, 1024, 2048)
        ]
        cases += [
            ("example3 -cells 256 -steps 32", 2),
            *(("example2 -cells 2000 -steps 8", ranks) for ranks in (1, 4)),
        ]
        quick = [(f"example2 -cells 100 -steps {steps}", 1) for steps in (300, 1500)] + [
            ("example3 -steps 32", 2)
        ]
        for arguments, ranks in quick if self._quick else cases:
            run = self._ours(arguments, ranks)
            cost = 1e9 * run["seconds"] / run["unknowns"] / run["steps"]
            figures = f"{run['mean_iterations']:.2f}", f"{cost:.0f}", f"{run['peak_memory_mb']:.0f}"
            table.add(arguments, ranks, run["pc_type"], run["history_type"], *figures)
        return table

    def limit(self) -> Table:
        table = Table("A step over its bare FFT and GEMM calls", ["case", "step_ms", "bare_ms", "ratio"])
        for case in self._headline_cases():
            arguments = "example{} -beta {} -cells {} -steps {} ".format(*case)
            run = self._ours(arguments, 1)
            step = run["seconds"] / run["steps"]
            bare = float(output_of(sys.executable, HERE / "bare.py", json.dumps(run)))
            table.add(arguments.strip(), *map(_figure, (1e3 * step, 1e3 * bare, step / bare)))
        return table

    def wider(self) -> Table:
        sizes = (64, 128) if self._quick else (64, 128, 256, 512)
        table = Table(
            "Iterations from a zero guess, to 1e-10", ["example2 with", "pc_type", *map(str, sizes), "growth"]
        )
        for keys in ("-velocity 50", "-skew 1", "-diffusivity 1+9*x*y", "-diffusivity 1+9*(x>0.5)")[
            : 3 if self._quick else 4
        ]:
            runs = [
                parfde(f"example2 {keys} -cells {n} -steps 4 -ksp_rtol 1e-10 -guess_levels 0") for n in sizes
            ]
            counts = [run["mean_iterations"] for run in runs]
            table.add(keys, runs[-1]["pc_type"], *map(_figure, counts), f"{counts[-1] / counts[0] - 1:+.0%}")
        return table

    def choices(self) -> Table:
        table = Table(
            "What auto chooses from", ["case", "option", "first", "seconds", "second", "seconds", "auto"]
        )
        square = [
            f"example2 -cells {m} -steps {n}"
            for m, n in ((256, 512), (512, 32), (512, 256), (1024, 16), (1024, 64))
        ]
        cases = {
            ("pc_type", "fastdiag", "tau"): [
                *square,
                "mobile_immobile -cells 256",
                "mobile_immobile -cells 1024",
            ],
            ("pc_type", "rchan", "tau"): [
                f"example2 -steps 16 {keys}"
                for keys in ("-velocity 2", "-velocity 20", "-skew 1", "-skew 1 -beta 1.2")
            ],
            ("history_type", "direct", "soe"): [f"plume -steps {steps}" for steps in (32, 64, 128, 512)],
        }
        for (option, first, second), problems in cases.items():
            for problem in problems[-2:-1] if self._quick else problems:
                plan = output_of(sys.executable, "-m", "parfde", *problem.split(), "-dry_run")
                one, other = (
                    _figure(self._ours(f"{problem} -{option} {name}")["seconds"]) for name in (first, second)
                )
                table.add(
                    problem, option, first, one, second, other, first if f"{first} (auto)" in plan else second
                )
        return table

    def lines(self) -> Table:
        table = Table("A long line, copied or split", ["cells", "ranks", "copy_s", "split_s"])
        for cells, ranks in (
            [(2**16, 2)] if self._quick else [(m, p) for m in (2**13, 2**16, 2**19) for p in (2, 4, 8)]
        ):
            runs = (
                parfde(f"example1 -cells {cells} -steps 8 -line_fft {how}", ranks)
                for how in ("copy", "split")
            )
            table.add(cells, ranks, *(_figure(run["seconds"]) for run in runs))
        return table

    def peer(self) -> Table:
        cells, target = (256, 4e-6) if self._quick else (1024, 2e-7)
        table = Table(
            f"Order 1/2 on {cells} cells, to an error of {target:g}", ["program", "steps", "error", "seconds"]
        )
        source = "24/gamma(4.5)*t^3.5*profile-t^4*spread"
        programs: dict[str, Callable[[int], Summary]] = {
            "pycaputo": lambda steps: _json_of(_peer_python(), HERE / "peer.py", cells, steps),
            "parfde": lambda steps: parfde(
                f"example1 -weight none -terms 0.5,1 -source {source} -cells {cells} -steps {steps}"
            ),
        }
        for name, run in programs.items():
            for steps in _doubling_every_second(64):
                if run(steps)["max_error"] <= target:
                    best = self._best(partial(run, steps))
                    table.add(name, steps, f"{best['max_error']:.3e}", _figure(best["seconds"]))
                    break
        return table


def _doubling_every_second(first: int) -> Iterator[int]:
    return (round(first * 2 ** (power / 2)) for power in range(14))


def _json_of(*words: object) -> Summary:
    return json.loads(output_of(*words))


def _figure(value: float) -> str:
    return f"{value:.3g}" if value < 1000 else f"{value:.0f}"


def _peer_python() -> Path:
    folder = Path(sys.prefix) / "pycaputo"
    if not (folder / "ready").exists():
        print(f"installing pycaputo from PyPI into {folder}", file=sys.stderr)
        output_of(sys.executable, "-m", "venv", "--clear", folder)
        output_of(folder / "bin/python", "-m", "pip", "install", "pycaputo==0.10.*")
        (folder / "ready").touch()
    return folder / "bin/python"


def _plot(curves: dict[str, list[tuple[int, float]]], path: Path) -> None:
    figure = new_figure(6, 4, "example2, beta 1.8, 64 steps, one rank")
    panel = figure.subplots()
    for label, points in sorted(curves.items(), key=lambda item: -item[1][-1][1]):
        panel.loglog(*zip(*points, strict=True), "o-", label=label)
    sizes = [cells for cells, _ in curves["baseline.py"]]
    panel.set_xticks(sizes, map(str, sizes))
    panel.set_xticks([], minor=True)
    panel.set(xlabel="cells per axis", ylabel="seconds")
    panel.grid(alpha=0.25)
    panel.legend(frameon=False)
    save_figure(figure, path)


def main() -> None:
    sections = [name for name in vars(Benchmark) if not name.startswith("_")]
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "--quick", action="store_true", help="small cases: about a minute, in place of twenty minutes"
    )
    parser.add_argument("--only", nargs="+", choices=sections, default=sections)
    parser.add_argument("--plot", type=Path, help="a picture of the section speed")
    arguments = parser.parse_args()
    benchmark, started = Benchmark(arguments.quick), time.monotonic()
    for name in arguments.only:
        print(as_text(getattr(benchmark, name)()), end="\n\n", flush=True)
        if name == "speed" and arguments.plot:
            _plot(benchmark.curves, arguments.plot)
    print(f"The benchmark took {time.monotonic() - started:.0f} s.")


if __name__ == "__main__":
    main()
