"""The table of commands."""

from dataclasses import dataclass, field

from ..formulas import values
from ..plan.options import OUTPUT_OPTIONS, SOLVER_OPTIONS, Option, count_from, one_of, path
from ..problem.keys import KEYS


@dataclass(frozen=True)
class Command:
    """`options` are the command's own. It `takes` the keys and run options named there as well."""

    usage: str
    meaning: str
    options: dict[str, Option] = field(default_factory=dict)
    takes: tuple[str, ...] = ()


_TABLE = {"table": Option("FILE", "write the table as .csv, .md or .tex; -output does the same", path)}
_PLOT = {"plot": Option("FILE", "a picture of the result", path)}
_STUDY = (*KEYS, *SOLVER_OPTIONS, "output", "overwrite")

COMMANDS = {
    "solve": Command(
        "[PROBLEM] [-option value ...]",
        "solve a problem",
        {
            "dry_run": Option("", "print the plan and the memory estimate, and stop", values.flag, False),
            "ranks": Option("N", "the number of ranks that -dry_run plans for", count_from(1, 2**24)),
        },
        (*KEYS, *SOLVER_OPTIONS, *OUTPUT_OPTIONS),
    ),
    "examples": Command("examples [NAME]", "list the built-in problems, or print one"),
    "converge": Command(
        "converge PROBLEM",
        "errors and orders under refinement",
        {
            "vary": Option(
                "NAME", "cells, steps or order_nodes", one_of("cells", "steps", "order_nodes"), "cells"
            ),
            "levels": Option("N", "runs, each twice as fine as the last", count_from(2, 30), 4),
            **_TABLE,
            **_PLOT,
        },
        (*_STUDY, "probes", "save_times"),
    ),
    "compare": Command(
        "compare PROBLEM",
        "every preconditioner side by side",
        _TABLE,
        tuple(name for name in _STUDY if name != "pc_type"),
    ),
    "spectrum": Command(
        "spectrum PROBLEM",
        "eigenvalues, with rchan or -pc_type",
        {"step": Option("N", "whose matrix to take, if not the last", count_from(1)), **_TABLE, **_PLOT},
        _STUDY,
    ),
    "reproduce": Command(
        "reproduce [table1 ... figure6 | all]",
        "the paper's tables and figures",
        {
            "output_dir": Option("DIR", "where the files go", path, path("reproduced")),
            "format": Option("NAME", "of the tables: csv, md or tex", one_of("csv", "md", "tex"), "csv"),
        },
        (*SOLVER_OPTIONS, "overwrite"),
    ),
    "plot": Command(
        "plot RUN.h5",
        "draw saved snapshots",
        {"plot": Option("FILE", "the picture or .gif, if not RUN.png", path)},
        ("overwrite",),
    ),
}

OWN_OPTIONS = {name: option for command in COMMANDS.values() for name, option in command.options.items()}
