"""`-series`: one row of figures per step, in a plain CSV file."""

import csv
import json
import os
from contextlib import suppress
from io import FileIO
from pathlib import Path

from ..errors import InputError
from ..formats import disk
from ..runtime.collective import agreed, on_first, warn
from ..solver.gauges import Gauges
from ..solver.integrator import Integrator
from ..solver.state import State
from .claims import metadata_path
from .identity import Identity
from .observer import Observer

FORMAT_VERSION = 1


def owner(path: Path) -> Identity | None:
    """The version and the identity stand in a file of their own, so that any CSV reader will do."""
    try:
        metadata = json.loads(metadata_path(path).read_text())
        version, identity = int(metadata["format_version"]), dict(metadata["identity"])
    except (OSError, ValueError, KeyError, TypeError):
        return None
    if version > FORMAT_VERSION:
        raise InputError(f"{path} was written by a later parfde: upgrade to go on with it")
    return identity


class Series(Observer):
    """With `continued`, the existing rows are kept up to the level that the run starts from."""

    def __init__(self, run: Integrator, identity: Identity, continued: bool) -> None:
        self._run, self._comm, self._identity, self._continued = run, run.comm, identity, continued
        self._path: Path = run.plan.settings["series"]
        self._gauges = Gauges(run.outline, run.plan.settings["probes"])
        self._names = ["step", "t", *self._gauges.names] + ["error"] * (run.problem.exact is not None)
        self._file: FileIO | None = None

    def start(self, state: State) -> None:
        last = on_first(self._comm, lambda: self._open(state.step))
        if last + 1 < state.step:
            warn(
                self._comm,
                f"{self._path} has no rows for steps {last + 1} to {state.step - 1}, which ran without it",
            )
        if last < state.step:
            self.observe(state)

    def _open(self, step: int) -> int:
        """Make or trim the file, and return its last step. Columns of earlier probes stay."""
        header, rows = self._read(step) if self._continued and step > 0 else ([], [])
        self._columns = list(dict.fromkeys(header + self._names))
        if not self._continued:
            with disk.writing(self._path):
                self._path.unlink(missing_ok=True)
        metadata = {"format": "parfde series", "format_version": FORMAT_VERSION, "identity": self._identity}
        disk.write_text(metadata_path(self._path), json.dumps(metadata) + "\n")
        lines = [self._columns, *(row + [""] * (len(self._columns) - len(row)) for row in rows)]
        with disk.replacing(self._path) as target, target.open("w", newline="", encoding="utf-8") as file:
            csv.writer(file, lineterminator="\n").writerows(lines)
        with disk.writing(self._path):
            self._file, self._end = FileIO(self._path, "r+"), self._path.stat().st_size
        return int(rows[-1][0]) if rows else -1

    def _read(self, step: int) -> tuple[list[str], list[list[str]]]:
        # A kill may have cut the last line short.
        lines = self._path.read_text("utf-8-sig", errors="replace").split("\n")[:-1]
        header, *rows = list(csv.reader(filter(None, (line.strip("\0") for line in lines)))) or [["step"]]
        if header[0] != "step" or not all(row and row[0].isdecimal() for row in rows):
            raise InputError(
                f"-series: {self._path} was changed since the run wrote it: move it away to go on"
            )
        return header, [row for row in rows if int(row[0]) <= step]

    def observe(self, state: State) -> None:
        figures = self._run.measure(self._gauges, [state])[0].tolist()
        with agreed(self._comm), disk.writing(self._path):
            if self._file:
                values = dict(
                    zip(self._names, map(repr, (state.step, state.t, *figures, state.error)), strict=False)
                )
                line = (",".join(values.get(name, "") for name in self._columns) + "\n").encode()
                try:
                    disk.write_at(self._file.fileno(), line, self._end)
                except OSError:
                    with suppress(OSError):
                        os.ftruncate(self._file.fileno(), self._end)
                    raise
                self._end += len(line)

    def sync(self) -> None:
        on_first(self._comm, lambda: disk.sync(self._path))

    def close(self) -> None:
        if self._file:
            self._file.close()
