"""The faults that parfde reports, and help in wording them."""

import difflib
from collections.abc import Callable, Iterable
from contextvars import ContextVar

OUT_OF_MEMORY = "out of memory: use fewer cells or more nodes"
# Messages are written for the command. This puts a warning in the words of whoever reads it.
WORDING: ContextVar[Callable[[str], str]] = ContextVar("WORDING", default=str)


class ParfdeError(Exception):
    """A fault with a message for the user. `status` is the command's exit status."""

    status = 1


class InputError(ParfdeError, ValueError):
    """The problem, an option or a file cannot be used. The message starts with the key, if any."""

    status = 2


class RunError(ParfdeError, RuntimeError):
    """A run could not go on."""


class ParfdeWarning(UserWarning):
    """A run goes on, but the user should know something."""


def nearest(name: str, names: Iterable[str], cutoff: float = 0.6) -> str | None:
    """Return the name that `name` is probably a misspelling of."""
    folded = {known.lower(): known for known in names}
    matches = difflib.get_close_matches(name.lower()[:100], folded, 1, cutoff)
    return folded[matches[0]] if matches else None


def suggest(name: str, names: Iterable[str]) -> str:
    """Return the end of a message about an unknown name: the nearest one, or else all."""
    names = list(names)
    match = nearest(name, names)
    return f"did you mean {match}?" if match else f"choose from {', '.join(names)}"


def show(value: object, limit: int = 60) -> str:
    """Quote a user's value briefly."""
    text = repr(value)
    return text if len(text) <= limit else text[: limit - 3] + "..."


def printable(text: str) -> str:
    """Spell out control characters, so that users' text cannot steer a terminal or break a file."""
    return "".join(c if c.isprintable() else c.encode("unicode_escape").decode() for c in text)
