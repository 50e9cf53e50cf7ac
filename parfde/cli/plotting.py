"""The command plot."""

from pathlib import Path

from ..errors import InputError, printable
from ..formats import disk
from ..formulas.values import about
from ..job.pictures import plot_results
from ..plan.settings import without_effect
from ..plots.figures import check_picture
from ..runtime import database
from ..runtime.collective import on_first
from .console import say
from .session import Session


def plot(session: Session) -> None:
    if len(session.names) != 1:
        raise InputError("plot takes one file that -output wrote: parfde plot RUN.h5")
    for name in without_effect(database.unread()):
        raise InputError(f"-{name} does not apply to plot, whose one option is -plot FILE")
    source = Path(session.names[0])
    picture = session.own["plot"] or source.parent / f"{source.stem}.png"

    def draw() -> None:
        with about("-plot"):
            check_picture(picture)
            disk.check_writable(picture)
        plot_results(source, picture)

    on_first(session.comm, draw)
    say(f"wrote    {printable(str(picture))}")


COMMANDS = {"plot": plot}
