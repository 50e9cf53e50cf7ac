"""A run's options, gathered from everywhere that they may stand."""

import re
import shlex
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from ..errors import InputError, nearest, show
from ..problem import Problem, values
from ..problem.keys import KEYS
from ..problem.text import read_text, tidy
from . import database
from .options import PETSC_NAMES, RUN_OPTIONS, Option, path

# PETSc reads these when it starts or ends.
_READ_ELSEWHERE = ("log_", "options_", "memory_view", "malloc", "objects_dump", "citations", "no_signal")
_OPTION = re.compile(r"--?[A-Za-z]")


@dataclass(frozen=True)
class Settings:
    """`ours` has a value for every run option. `petsc` goes into the database while PETSc reads it."""

    ours: dict[str, Any]
    petsc: dict[str, str]

    def __getitem__(self, name: str) -> Any:
        return self.ours[name]

    def petsc_value(self, name: str) -> str | None:
        return self.petsc[name] if name in self.petsc else database.get(name)


def gather(problem: Problem, options: Mapping[str, Any] | None = None) -> Settings:
    """`options` win over the database, and that over the problem's own table."""
    chosen = _flatten(options or {})
    for name in chosen.keys() & KEYS.keys():
        raise InputError(f"{name} is a key of the problem, not an option: give it to Problem or load")
    own = {name: value for name, value in _flatten(problem.petsc).items() if database.get(name) is None}
    merged = own | lookup(RUN_OPTIONS) | chosen
    petsc = {name: _text(value) for name, value in merged.items() if name not in RUN_OPTIONS}
    return Settings(read_options(RUN_OPTIONS, merged), petsc)


def lookup(names: Iterable[str]) -> dict[str, str]:
    """Return those of the options that the database holds."""
    return {name: value for name in names if (value := database.get(name)) is not None}


def read_options(table: Mapping[str, Option], given: Mapping[str, Any]) -> dict[str, Any]:
    result = {}
    for name, option in table.items():
        with values.about(f"-{name}"):
            if option.argument and isinstance(given.get(name), str) and not given[name]:
                raise InputError(f"needs a value: {option.argument}")
            result[name] = option.read(given[name]) if name in given else option.default
    return result


def option_name(word: str) -> str | None:
    """Return the option that a word names, if it is one. Negative numbers are not."""
    word = tidy(word)
    return word.lstrip("-").lower().replace("-", "_") if _OPTION.match(word) else None


def _flatten(options: Mapping[str, Any]) -> dict[str, Any]:
    flat = {str(name).lstrip("-").lower(): "" if value is None else value for name, value in options.items()}
    if "options_file" in flat:
        with values.about("-options_file"):
            flat = _read_file(flat.pop("options_file")) | flat
    return flat


def _read_file(name: Any) -> dict[str, str]:
    try:
        words: Sequence[str] = shlex.split(read_text(path(name), 1), comments=True)
    except ValueError as error:
        raise error if isinstance(error, InputError) else InputError(f"{name}: {error}") from None
    options: dict[str, str] = {}
    current = None
    for word in words:
        if found := option_name(word):
            current, options[found] = found, ""
        elif current is None:
            raise InputError(f"{name}: {show(word)} follows no option")
        else:
            current, options[current] = None, word
    return options


def _text(value: Any) -> str:
    if isinstance(value, bool):
        return "" if value else "false"
    return ",".join(map(str, values.listed(value)))


def unread_options() -> list[str]:
    return [name for name in database.unread() if not name.startswith(_READ_ELSEWHERE)]


def refuse_misspelt(names: Iterable[str], others: Iterable[str] = ()) -> None:
    """Stop at an option that nothing has read, if it is near a known one."""
    known = [*KEYS, *RUN_OPTIONS, *PETSC_NAMES, *others]
    for name in names:
        if name not in known and (match := nearest(name, known, cutoff=0.75)):
            raise InputError(f"unknown option -{name}: did you mean -{match}?")
