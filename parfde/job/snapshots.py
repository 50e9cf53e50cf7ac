"""`-output`: snapshots in an HDF5 file. Rank 0 writes the other ranks' slabs as they arrive."""

import json
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from math import prod
from pathlib import Path
from typing import Any

import numpy as np

from ..errors import InputError
from ..formats import disk, transaction, xdmf
from ..formats.results import FORMAT, FORMAT_VERSION, Results
from ..formulas.fields import Array
from ..runtime.collective import agreed, on_first, warn
from ..runtime.streaming import collect
from ..solver.integrator import Integrator
from ..solver.state import State, between, closed
from ..version import __version__
from .identity import Identity
from .observer import Observer, reached

_CHUNK = 2**16  # Values.


def owner(path: Path) -> Identity | None:
    """Return the identity in an existing file, once a write that a kill cut short is completed."""
    with disk.writing(path):
        transaction.recover(path)
    try:
        return Results(path).identity
    except InputError:
        return None


@contextmanager
def _changing(path: Path, mode: str = "r+") -> Iterator[Any]:
    import h5py

    with transaction.Transaction(path) as changes:
        try:
            with h5py.File(changes, mode, libver="earliest") as file:
                yield file
        except Exception as error:
            raise changes.fault or error from None
        changes.commit()


class Snapshots(Observer):
    """With `continued`, the existing file is kept up to the level that the run starts from."""

    def __init__(self, run: Integrator, identity: Identity, continued: bool) -> None:
        self._run, self._identity, self._continued = run, identity, continued
        self._path: Path = run.plan.settings["output"]
        self._every = run.plan.settings["save_every"] or max(run.steps, 1)
        self._shape = tuple(len(axis.nodes) for axis in run.problem.box)
        self._wanted = sorted(set(run.plan.settings["save_times"]))

    def start(self, state: State) -> None:
        times = on_first(self._run.comm, lambda: self._open(state))
        passed = [time for time in self._wanted if reached(time, state.t)]
        self._wanted, self._previous = self._wanted[len(passed) :], state
        if not times:
            self._write(state.t, closed(state))
        regular = self._run.times[: state.step + 1 : self._every].tolist()
        saved = np.array(times or [state.t])
        if missed := [
            time for time in regular + passed if not (reached(time, saved) & reached(saved, time)).any()
        ]:
            warn(
                self._run.comm,
                f"{self._path} lacks {len(missed)} snapshots, from t = {min(missed):g} on, "
                "that earlier legs of the run were not asked for",
            )

    def observe(self, state: State) -> None:
        before, self._previous = self._previous, state
        due = state.step % self._every == 0 or state.step == self._run.steps
        while self._wanted and reached(self._wanted[0], state.t):
            time = self._wanted.pop(0)
            if reached(state.t, time):
                due = True
            else:
                self._write(time, between(before, state, time))
        if due:
            self._write(state.t, closed(state))

    def sync(self) -> None:
        on_first(self._run.comm, lambda: disk.sync(self._path))

    def _open(self, state: State) -> list[float]:
        """Make or trim the file, and return its times."""
        times = []
        if self._continued and state.step > 0:
            with disk.writing(self._path), _changing(self._path) as file:
                times = [time for time in file["t"][:].tolist() if reached(time, state.t)]
                for name in ("t", "u"):
                    file[name].resize(len(times), axis=0)
        else:
            with disk.replacing(self._path) as target:
                for stale in (target, transaction.journal(self._path)):
                    stale.unlink(missing_ok=True)
                with _changing(target, "w") as file:
                    self._lay_out(file)
        self._index = xdmf.Index(self._path, self._shape, times)
        return times

    def _lay_out(self, file: Any) -> None:
        problem, shape = self._run.problem, self._shape
        rows = min(max(_CHUNK // prod(shape[1:]), 1), shape[0])
        u = file.create_dataset("u", (0, *shape), "f8", maxshape=(None, *shape), chunks=(1, rows, *shape[1:]))
        file.create_dataset("t", (0,), "f8", maxshape=(None,), chunks=(256,))
        coordinates = list(self._run.grid.coordinates)
        file.update(zip(problem.axes, coordinates, strict=True))
        for dimension, name in zip(u.dims, ("t", *problem.axes), strict=True):
            file[name].make_scale(name)
            dimension.attach_scale(file[name])
        file.attrs.update(
            format=FORMAT,
            format_version=FORMAT_VERSION,
            parfde_version=__version__,
            problem=json.dumps(problem.as_dict()),
            identity=json.dumps(self._identity),
        )
        xdmf.add_geometry(file, coordinates)

    def _write(self, time: float, slab: Array) -> None:
        comm = self._run.comm
        with ExitStack() as stack:
            with agreed(comm), disk.writing(self._path):
                if comm.rank == 0:
                    file = stack.enter_context(_changing(self._path))
                    level = len(file["t"])
                    for name in ("t", "u"):
                        file[name].resize(level + 1, axis=0)
                    file["t"][level] = time

            def store(first: int, rows: Array) -> None:
                file["u"][level, first : first + len(rows)] = rows

            collect(comm, slab, store)
            with agreed(comm), disk.writing(self._path):
                if comm.rank == 0:
                    stack.close()
                    self._index.add(time)
