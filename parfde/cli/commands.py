"""The table of commands, and the text of `-help`."""

from collections.abc import Callable
from dataclasses import dataclass, field
from importlib import import_module

from .. import __version__
from ..errors import InputError
from ..problem import values
from ..problem.files import EXAMPLES
from ..problem.keys import KEYS
from ..solver.options import OUTPUT_OPTIONS, SOLVER_OPTIONS, Option, count_from, one_of, path
from .arguments import Arguments
from .console import say


@dataclass(frozen=True)
class Command:
    """`options` are the command's own. It `takes` the keys and run options named there as well."""

    usage: str
    meaning: str
    run: Callable[[Arguments], None]
    options: dict[str, Option] = field(default_factory=dict)
    takes: tuple[str, ...] = ()


def _later(module: str, name: str) -> Callable[[Arguments], None]:
    """Return a command that lives in a module which may be imported only once PETSc has its options."""

    def run(arguments: Arguments) -> None:
        from .session import open_session

        session = open_session(arguments)
        getattr(import_module(module, __package__), name)(session)

    return run


def _examples(arguments: Arguments) -> None:
    if len(arguments.names) > 1 or arguments.ours or arguments.petsc:
        raise InputError("examples takes one name, or nothing")
    if arguments.names:
        with values.about("examples"):
            say(EXAMPLES[values.choice(arguments.names[0], EXAMPLES)].read_text().rstrip())
    else:
        say(
            "\n".join(f"{name:<16} {file.read_text().splitlines()[0][2:]}" for name, file in EXAMPLES.items())
        )


def _help(arguments: Arguments) -> None:
    def options(table: dict[str, Option]) -> list[str]:
        return [
            f"  {f'-{name} {option.argument}':<30} {option.meaning}"
            + (f" [{option.default}]" if option.default else "")
            for name, option in table.items()
        ]

    lines = ["Solves time distributed-order, Riesz space-fractional diffusion equations.", ""]
    lines += [f"  parfde {command.usage:<36} {command.meaning}" for command in COMMANDS.values()]
    lines += [
        "",
        "PROBLEM is a TOML file or a built-in name, and example2 when left out.",
        "On many ranks: mpiexec -n 16 python -m parfde ...",
        "",
        "Keys of the problem [default]. Lists are flat, as in -cells 64,32, and one value serves all axes:",
        *(
            f"  -{name:<14} {key.meaning} [{key.default_text or str(key.default).lower()}]"
            for name, key in KEYS.items()
            if name != "petsc"
        ),
        *("", "Solver options:", *options(SOLVER_OPTIONS)),
        "  PETSc's own work too: -ksp_rtol, -ksp_monitor, -ksp_view, -snes_monitor, -log_view, -options_file",
        *("", "Output options:", *options(OUTPUT_OPTIONS)),
    ]
    for name, command in COMMANDS.items():
        lines += ["", f"Options of {name}:", *options(command.options)] if command.options else []
    say("\n".join([*lines, "", "Exit status: 0 done, 1 the run failed, 2 bad input."]))


_TABLE = {"table": Option("FILE", "write the table as .csv, .md or .tex; -output does the same", path)}
_PLOT = {"plot": Option("FILE", "a picture of the result", path)}
_STUDY = (*KEYS, *SOLVER_OPTIONS, "output", "overwrite")

COMMANDS = {
    "solve": Command(
        "[PROBLEM] [-option value ...]",
        "solve a problem",
        _later(".solving", "solve"),
        {
            "dry_run": Option("", "print the plan and the memory estimate, and stop", values.flag, False),
            "ranks": Option("N", "the number of ranks that -dry_run plans for", count_from(1, 2**24)),
        },
        (*KEYS, *SOLVER_OPTIONS, *OUTPUT_OPTIONS),
    ),
    "examples": Command("examples [NAME]", "list the built-in problems, or print one", _examples),
    "converge": Command(
        "converge PROBLEM",
        "errors and orders under refinement",
        _later(".studying", "converge"),
        {
            "vary": Option(
                "NAME", "cells, steps or order_nodes", one_of("cells", "steps", "order_nodes"), "cells"
            ),
            "levels": Option("N", "runs, each twice as fine as the last", count_from(2, 30), 4),
            **_TABLE,
            **_PLOT,
        },
        _STUDY,
    ),
    "compare": Command(
        "compare PROBLEM",
        "every preconditioner side by side",
        _later(".studying", "compare"),
        _TABLE,
        tuple(name for name in _STUDY if name != "pc_type"),
    ),
    "spectrum": Command(
        "spectrum PROBLEM",
        "eigenvalues, with rchan or -pc_type",
        _later(".studying", "spectrum"),
        {"step": Option("N", "whose matrix to take, if not the last", count_from(1)), **_TABLE, **_PLOT},
        _STUDY,
    ),
    "reproduce": Command(
        "reproduce [table1 ... figure6 | all]",
        "the paper's tables and figures",
        _later(".studying", "reproduce"),
        {
            "output_dir": Option("DIR", "where the files go", path, path("reproduced")),
            "format": Option("NAME", "of the tables: csv, md or tex", one_of("csv", "md", "tex"), "csv"),
        },
        (*SOLVER_OPTIONS, "overwrite"),
    ),
    "plot": Command(
        "plot RUN.h5",
        "draw saved snapshots",
        _later(".solving", "plot"),
        {"plot": Option("FILE", "the picture or .gif, if not RUN.png", path)},
        ("overwrite",),
    ),
}
HELP = Command("-help", "", _help)
VERSION = Command("-version", "", lambda arguments: say(f"parfde {__version__}"))
