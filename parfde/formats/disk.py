"""Writing files so that a kill or a full disk costs nothing that was there before."""

import os
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from ..errors import InputError, RunError


def beside(path: Path, suffix: str) -> Path:
    return path.with_name(path.name + suffix)


def is_special(path: Path) -> bool:
    """Whether a path is a device or a pipe, such as /dev/stdout."""
    return os.path.exists(path) and not os.path.isfile(path)


def check_writable(path: Path) -> None:
    if os.path.isdir(path):
        raise InputError(f"{path} is a folder: give a file name")
    if is_special(path):
        return
    if not os.path.isdir(path.parent):
        raise InputError(f"cannot write {path}: there is no folder {path.parent}")
    trial = beside(Path(os.path.realpath(path)), f".{os.getpid()}.trial")
    try:
        trial.touch()
        trial.unlink()
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror}") from None
    if path.exists() and not os.access(path, os.W_OK):
        raise InputError(f"cannot write {path}: it is read-only")


@contextmanager
def writing(path: Path) -> Iterator[None]:
    """Name the file, and the system's reason, if writing fails inside."""
    try:
        yield
    except OSError as error:
        raise RunError(f"cannot write {path}: {error.strerror or error}") from None


def partial(path: Path) -> Path:
    """Return where a file is written before it takes the place of `path`."""
    return beside(path.resolve(), ".partial")


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """Yield a path to write to, which then takes the place of `path` in one step."""
    with writing(path):
        if is_special(path):
            yield path
            return
        try:
            yield partial(path)
            partial(path).replace(path.resolve())
        finally:
            with suppress(OSError):
                partial(path).unlink()


def write_text(path: Path, text: str) -> None:
    with replacing(path) as target:
        target.write_text(text, encoding="utf-8")


def write_at(descriptor: int, data: bytes | bytearray | memoryview, offset: int) -> None:
    view = memoryview(data).cast("B")
    while view:
        written = os.pwrite(descriptor, view, offset)
        view, offset = view[written:], offset + written


def sync(path: Path) -> None:
    """Wait until a file is on the disk, and not only in this node's memory."""
    with writing(path), path.open("rb") as file:
        os.fsync(file.fileno())
