"""In Python, keys and options are keywords, so messages name them without the command's dash."""

import re
from collections.abc import Iterator
from contextlib import contextmanager

from ..errors import WORDING, ParfdeError
from ..plan.options import RUN_OPTIONS
from ..problem.keys import KEYS

_NAMES = "|".join([*KEYS, *RUN_OPTIONS, "options_file", r"(?:ksp|pc|snes)_\w+"])
# What stands in quotes is the user's own text.
_DASHED = re.compile(
    rf"""((?<!\w)'[^']*'|"[^"]*")|(?<![^\s(])-(?=(?:{_NAMES})(?![\w/-]|\.\w))|(?<=option )-"""
)


def without_dashes(message: str) -> str:
    return _DASHED.sub(lambda match: match[1] or "", message)


@contextmanager
def in_keywords() -> Iterator[None]:
    token = WORDING.set(without_dashes)
    try:
        yield
    except ParfdeError as error:
        error.args = (without_dashes(str(error)),)
        raise
    finally:
        WORDING.reset(token)
