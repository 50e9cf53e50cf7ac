"""Arguments in, exit status out."""

import os
import signal
import sys
import time
import warnings
from collections.abc import Sequence
from typing import Any

from ..errors import ParfdeWarning
from ..runtime import signals, startup
from . import console

__all__ = ["main"]


def main(words: Sequence[str] | None = None) -> int:
    """Run the command. What must precede the slow imports happens here."""
    started = time.monotonic()
    if not startup.threads_chosen():
        os.environ.update(dict.fromkeys(startup.THREAD_VARIABLES, "1"))
    if startup.launched()[0] == 1:
        os.environ.setdefault("OMPI_MCA_ess_singleton_isolated", "1")  # One rank needs no daemon.
    signal.signal(signal.SIGTERM, _terminate)
    with signals.listening(signal.SIGUSR1), warnings.catch_warnings():
        warnings.simplefilter("default", ParfdeWarning)
        warnings.showwarning = console.show_warning
        try:
            from .arguments import parse
            from .dispatch import run

            run(parse(sys.argv[1:] if words is None else words, started))
        except (Exception, KeyboardInterrupt) as error:
            return console.fail(error)
    return 0


def _terminate(*_: Any) -> None:
    raise KeyboardInterrupt("SIGTERM")
