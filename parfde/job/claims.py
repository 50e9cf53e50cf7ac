"""Checks every output option and path before a run starts. Nothing here changes a file."""

import os
from collections.abc import Callable
from pathlib import Path

from ..errors import InputError
from ..formats import disk
from ..formats.xdmf import xdmf_path
from ..formulas.values import about
from ..plan.settings import Settings
from ..plots.figures import check_picture
from ..problem import Problem
from ..problem.problem import input_files
from .identity import Identity, difference
from .observer import reached

_NEEDS = {
    "save_every": "output",
    "save_times": "output",
    "resume": "checkpoint",
    "wall_time": "checkpoint",
    "stop_at_step": "checkpoint",
}
KEPT = ("checkpoint", "output", "series")  # These hold results, so they are never simply replaced.


def check_options(problem: Problem, settings: Settings) -> None:
    for option, needed in _NEEDS.items():
        given = settings[option] is not False and settings[option] not in (None, ())
        if given and not settings[needed]:
            raise InputError(f"-{option} needs -{needed} FILE")
    if settings["probes"] and settings.command and not settings["series"]:
        raise InputError("-probes needs -series FILE")
    for time in settings["save_times"]:
        if time < 0 or not reached(time, problem.final_time):
            raise InputError(f"-save_times: {time:g} is not between 0 and final_time, {problem.final_time:g}")
    probes, dimension = settings["probes"], len(problem.axes)
    if len(probes) % dimension:
        raise InputError(f"-probes: {len(probes)} numbers do not make points of {dimension} coordinates")
    for index, value in enumerate(probes):
        (low, high), name = problem.domain[index % dimension], problem.axes[index % dimension]
        if not low <= value <= high:
            raise InputError(f"-probes: {name} = {value:g} is outside the domain, [{low:g}, {high:g}]")


def check_paths(problem: Problem, settings: Settings) -> None:
    taken = {os.path.realpath(name): "an input of the problem" for name in input_files(problem)}
    for option in (*KEPT, "summary", "plot"):
        if (path := settings[option]) is None:
            continue
        with about(f"-{option}"):
            disk.check_writable(path)
            if option == "plot":
                check_picture(path)
            if option == "output" and path.suffix.lower() not in (".h5", ".hdf5"):
                raise InputError(f"{path} must end in .h5")
            if option in KEPT and disk.is_special(path):
                raise InputError(f"{path} is not an ordinary file")
            if path.suffix.lower() in (".toml", *(".h5", ".hdf5", ".csv", ".npy") * (option == "summary")):
                raise InputError(f"{path} is the name of a problem file or a result: choose another")
            for own in (path, *_companions(option, path)):
                if own is not path:
                    disk.check_writable(own)
                if (real := os.path.realpath(own)) in taken:
                    raise InputError(f"{own} is also {taken[real]}")
                taken[real] = f"written by -{option}"


def metadata_path(series: Path) -> Path:
    return disk.beside(series, "-metadata.json")


def _companions(option: str, path: Path) -> list[Path]:
    return [xdmf_path(path)] if option == "output" else [metadata_path(path)] if option == "series" else []


def continues(
    option: str,
    settings: Settings,
    identity: Identity,
    owner: Callable[[Path], Identity | None],
    midway: bool,
) -> bool:
    """Whether the option's file is this problem's, to go on with. Refuse one that may not be replaced.

    `midway` says that a checkpoint is being resumed, so that the file could not be made again.
    """
    path = settings[option]
    if path is None or not path.exists():
        return False
    with about(f"-{option}"):
        if not settings["resume"]:
            if not settings["overwrite"]:
                go_on = ", or -resume to go on with it" if settings["checkpoint"] else ""
                raise InputError(f"{path} exists already: add -overwrite to replace it{go_on}")
            return False
        saved = owner(path)
        if saved is None:
            if midway or not settings["overwrite"]:
                remedy = "move it away" + ", or add -overwrite" * (not midway)
                raise InputError(
                    f"{path} is damaged, or parfde cannot tell which problem it is from: {remedy}"
                )
            return False
        key = difference(saved, identity)
        if key and not settings["overwrite"]:
            raise InputError(
                f"{path} belongs to another problem (its {key} differs): "
                "choose another name, or add -overwrite to replace it"
            )
        return key is None
