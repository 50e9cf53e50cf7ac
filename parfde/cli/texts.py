"""The commands that only print, and so need no PETSc."""

from ..errors import InputError
from ..formulas import values
from ..plan.options import OUTPUT_OPTIONS, SOLVER_OPTIONS, Option
from ..problem.files import EXAMPLES, MEASURED
from ..problem.keys import KEYS
from ..version import __version__
from .arguments import Arguments
from .commands import COMMANDS
from .console import say


def examples(arguments: Arguments) -> None:
    if len(arguments.names) > 1 or arguments.ours or arguments.petsc:
        raise InputError("examples takes one name, or nothing")
    if arguments.names:
        with values.about("examples"):
            files = EXAMPLES | {each.path.name: each.path for each in MEASURED.values()}
            say(files[values.choice(arguments.names[0], files)].read_text().rstrip())
    else:
        say(
            "\n".join(f"{name:<16} {file.read_text().splitlines()[0][2:]}" for name, file in EXAMPLES.items())
        )


def usage(arguments: Arguments) -> None:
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


def version(arguments: Arguments) -> None:
    say(f"parfde {__version__}")
