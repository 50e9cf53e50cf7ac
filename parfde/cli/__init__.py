"""Arguments in, exit status out."""

import os
import signal
import sys
import time
import warnings
from collections.abc import Sequence
from typing import Any

from ..errors import ParfdeWarning
from ..output import signals
from ..solver import runtime
from . import console

__all__ = ["main"]


def main(words: Sequence[str] | None = None) -> int:
    """Run the command. What must precede the slow imports happens here."""
    started = time.monotonic()
    if not runtime.threads_chosen():
        os.environ.update(dict.fromkeys(runtime.THREAD_VARIABLES, "1"))
    if runtime.launched()[0] == 1:
        os.environ.setdefault("OMPI_MCA_ess_singleton_isolated", "1")  # One rank needs no daemon.
    signal.signal(signal.SIGTERM, _terminate)
    with signals.listening(signal.SIGUSR1), warnings.catch_warnings():
        warnings.simplefilter("default", ParfdeWarning)
        warnings.showwarning = console.show_warning
        try:
            from .arguments import parse

            arguments = parse(sys.argv[1:] if words is None else words, started)
            arguments.command.run(arguments)
        except (Exception, KeyboardInterrupt) as error:
            return console.fail(error)
    return 0


def _terminate(*_: Any) -> None:
    raise KeyboardInterrupt("SIGTERM")
