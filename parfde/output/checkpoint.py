"""The checkpoint file. docs/files.md gives the format.

It holds whole vectors in the grid's order, so any number of ranks can read it. Rank 0 streams them
through in small pieces.
"""

import json
import os
import zlib
from contextlib import ExitStack
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from .. import __version__
from ..errors import InputError
from ..problem.fields import Array
from ..solver.collective import agreed
from ..solver.run import Run
from . import disk
from .identity import Identity

FORMAT_VERSION = 1
_MAGIC = b"parfde checkpoint "


@dataclass(frozen=True)
class Header:
    """What a checkpoint says of itself, and the `offset` of its vectors."""

    path: Path
    content: dict[str, Any]
    offset: int


def _damaged(path: Path, how: str) -> InputError:
    return InputError(f"{path} is damaged: {how}. Restore a copy, or remove it to start from the beginning")


def read_header(path: Path) -> Header:
    try:
        with path.open("rb") as file:
            first = file.readline(64)
            if not first.startswith(_MAGIC):
                raise InputError(f"{path} is damaged, or is not a parfde checkpoint")
            text, checksum = file.readline(2**24), file.readline(64)
            offset, size = file.tell(), os.fstat(file.fileno()).st_size
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from None
    if checksum != _checksum_line(first + text):
        raise _damaged(path, "its header does not match its checksum")
    if int(first[len(_MAGIC) :]) > FORMAT_VERSION:
        raise InputError(f"{path} was written by a later parfde: upgrade to go on with it")
    content = json.loads(text)
    if size != (expected := offset + 8 * content["vectors"] * content["unknowns"] + 4):
        raise _damaged(path, f"it has {size} bytes in place of {expected}")
    return Header(path, content, offset)


def _checksum_line(text: bytes) -> bytes:
    return b"%08x\n" % zlib.crc32(text)


def _vectors(run: Run, u: Array, step: int) -> list[Array]:
    return [u, *(row.reshape(u.shape) for row in run.history.rows_in_use(step))]


def size_in_bytes(run: Run) -> int:
    return 8 * run.problem.unknowns * (1 + len(run.history.rows_in_use(run.history.step)))


def save(run: Run, path: Path, identity: Identity) -> None:
    """Write a new file, which replaces the old one only once it is whole and on the disk. Collective."""
    comm, vectors = run.comm, _vectors(run, run.u, run.history.step)
    content = {
        "parfde_version": __version__,
        "identity": identity,
        "step": run.history.step,
        "max_error": run.max_error,
        "iterations": run.iterations,
        "newton_iterations": run.solver.newton_iterations,
        "history": run.history.parameters(),
        "vectors": len(vectors),
        "unknowns": run.problem.unknowns,
    }
    checksum = 0

    def store(first: int, rows: Array) -> None:
        nonlocal checksum
        data = np.ascontiguousarray(rows, "<f8").data
        checksum = zlib.crc32(data, checksum)
        with disk.writing(path):
            file.write(data)

    with ExitStack() as stack:
        with agreed(comm), disk.writing(path):
            if comm.rank == 0:
                file = stack.enter_context(stack.enter_context(disk.replacing(path)).open("wb"))
                head = b"%s%d\n%s\n" % (_MAGIC, FORMAT_VERSION, json.dumps(content).encode())
                file.write(head + _checksum_line(head))
        for vector in vectors:
            run.grid.collect(vector, store)
        with agreed(comm), disk.writing(path):
            if comm.rank == 0:
                file.write(checksum.to_bytes(4, "little"))
                file.flush()
                os.fsync(file.fileno())
                stack.close()


def restore(run: Run, header: Header) -> None:
    """Put a new run where the checkpoint left off. Collective."""
    content, u = header.content, np.empty(run.grid.shape)
    checksum = 0

    def load(rows: Array) -> None:
        nonlocal checksum
        data = file.read(rows.nbytes)
        checksum = zlib.crc32(data, checksum)
        rows[...] = np.frombuffer(data, "<f8").reshape(rows.shape)

    with ExitStack() as stack:
        with agreed(run.comm):
            if run.comm.rank == 0:
                file = stack.enter_context(header.path.open("rb"))
                file.seek(header.offset)
        for vector in _vectors(run, u, content["step"]):
            run.grid.deal(vector, load)
        with agreed(run.comm):
            if run.comm.rank == 0 and file.read() != checksum.to_bytes(4, "little"):
                raise _damaged(header.path, "its data do not match their checksum")
    run.u, run.max_error, run.iterations = u, content["max_error"], content["iterations"]
    run.solver.newton_iterations = content["newton_iterations"]
    run.history.resume(content["step"])
