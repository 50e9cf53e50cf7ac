"""What the command prints, from one rank."""

import os
import signal
import sys
import time
import traceback
from typing import Any

from ..errors import OUT_OF_MEMORY, ParfdeError, printable
from ..runtime.startup import launched


def _rank() -> int:
    mpi = sys.modules.get("mpi4py.MPI")
    return mpi.COMM_WORLD.rank if mpi and mpi.COMM_WORLD.size > 1 else launched()[1]


def say(text: str) -> None:
    if _rank() == 0:
        encoding = sys.stdout.encoding
        print(text.encode(encoding, "backslashreplace").decode(encoding), flush=True)


def _complain(kind: str, message: object) -> None:
    print(f"parfde: {kind}: {printable(str(message))}", file=sys.stderr, flush=True)


def show_warning(message: Warning | str, *_: Any, **__: Any) -> None:
    _complain("warning", message)


def fail(error: BaseException) -> int:
    """Print one message for the whole job, end it on every rank, and return the exit status."""
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, signal.SIG_DFL)
    if isinstance(error, BrokenPipeError) and launched()[0] == 1:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 128 + signal.SIGPIPE
    status, message = _explain(error)
    mpi = sys.modules.get("mpi4py.MPI")
    if mpi and mpi.COMM_WORLD.size > 1:
        from ..runtime.collective import end_together

        end_together(lambda: _complain("error", message), status)
        if not isinstance(error, ParfdeError):  # PETSc may have been left in the middle of a call.
            os._exit(status)
    elif launched()[1] == 0:
        _complain("error", message)
    else:
        time.sleep(5)  # The launcher ends the job at the first exit, and rank 0 has yet to speak.
    return status


def _explain(error: BaseException) -> tuple[int, str]:
    if isinstance(error, ParfdeError):
        return error.status, str(error)
    if isinstance(error, KeyboardInterrupt):
        name = str(error) or "SIGINT"
        return 128 + signal.Signals[name], f"interrupted by {name}"
    if isinstance(error, MemoryError):
        return 1, OUT_OF_MEMORY
    if isinstance(error, OSError):
        return 1, str(error)
    place = traceback.extract_tb(error.__traceback__)[-1]
    where = f"{os.path.basename(place.filename)}, line {place.lineno}"
    return 1, f"unexpected {type(error).__name__} in {where}: {' '.join(str(error).split())}"
