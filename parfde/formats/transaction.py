"""Lets HDF5 change a file all at once, or not at all.

HDF5 rewrites its index in place, in many small writes, so a kill or a full disk can ruin a whole
file. Here only what it appends goes to the disk at once. Changes to old pages wait in memory until
it has closed the file, and then go through a journal, which `recover` replays after a kill.
"""

import io
import os
from contextlib import suppress
from pathlib import Path
from typing import Any

from .disk import beside, replacing, write_at

_PAGE = 4096
_SUPERBLOCK = 96


class Transaction(io.RawIOBase):
    """A file object for h5py. HDF5 does not survive failed writes, so a `fault` waits for `commit`."""

    def __init__(self, path: Path) -> None:
        self._path = path
        self._descriptor = os.open(path, os.O_RDWR | os.O_CREAT, 0o666)
        self._committed = self._size = os.fstat(self._descriptor).st_size
        self._position = 0
        self._pages: dict[int, bytearray] = {}
        self.fault: OSError | None = None

    def seek(self, offset: int, whence: int = os.SEEK_SET) -> int:
        self._position = offset + (0, self._position, self._size)[whence]
        return self._position

    def truncate(self, size: int | None = None) -> int:
        self._size = self._position if size is None else size
        return self._size

    def _old_parts(self, length: int) -> list[tuple[int, slice, slice]]:
        """Return (page's offset, part of the page, part of the buffer) for the next `length` bytes."""
        start, stop = self._position, min(self._position + length, self._committed)
        parts = []
        for page in range(start - start % _PAGE, stop, _PAGE) if start < stop else ():
            low, high = max(page, start), min(page + _PAGE, stop)
            parts.append((page, slice(low - page, high - page), slice(low - start, high - start)))
        return parts

    def readinto(self, buffer: Any) -> int:
        view = memoryview(buffer).cast("B")
        view[:] = os.pread(self._descriptor, len(view), self._position).ljust(len(view), b"\0")
        for page, inside, part in self._old_parts(len(view)):
            if page in self._pages:
                view[part] = self._pages[page][inside]
        self._position += len(view)
        return len(view)

    def write(self, buffer: Any) -> int:
        view = memoryview(buffer).cast("B")
        try:
            for page, inside, part in self._old_parts(len(view)):
                if page not in self._pages:
                    self._pages[page] = bytearray(
                        os.pread(self._descriptor, min(_PAGE, self._committed - page), page)
                    )
                self._pages[page][inside] = view[part]
            old = max(self._committed - self._position, 0)
            write_at(self._descriptor, view[old:], self._position + old)
        except OSError as error:
            self.fault = self.fault or error
        self._position += len(view)
        self._size = max(self._size, self._position)
        return len(view)

    def commit(self) -> None:
        if self.fault:
            raise self.fault
        if self._size > self._committed:
            os.ftruncate(self._descriptor, self._size)
        writes = self._ordered_writes()
        if writes:
            with replacing(journal(self._path)) as target:
                target.write_bytes(b"".join(_number(at) + _number(len(data)) + data for at, data in writes))
            self._committed = max(self._size, self._committed)  # There is no way back from here.
            recover(self._path)
        self._committed = self._size

    def _ordered_writes(self) -> list[tuple[int, bytearray]]:
        """Keep the file readable between writes, for those who open it without the journal.

        First it learns its new length. Then its index grows, with adjacent pages in one write, since
        a node may straddle two. Last come the datasets' shapes, which all lie in the first page.
        """
        writes: list[tuple[int, bytearray]] = []
        for offset in sorted(self._pages.keys() - {0}):
            if offset - _PAGE in self._pages.keys() - {0}:
                writes[-1][1].extend(self._pages[offset])
            else:
                writes.append((offset, self._pages[offset]))
        if (first := self._pages.get(0)) is None:
            return writes
        return [(0, first[:_SUPERBLOCK])] * (self._size > self._committed) + writes + [(0, first)]

    def close(self) -> None:
        """Drop whatever was appended but not committed."""
        if not self.closed:
            with suppress(OSError):
                os.ftruncate(self._descriptor, self._committed)
            os.close(self._descriptor)
        super().close()


def journal(path: Path) -> Path:
    return beside(path, ".journal")


def recover(path: Path) -> None:
    """Carry out the writes in a file's journal, if it has one."""
    if journal(path).exists():
        with journal(path).open("rb") as writes, path.open("r+b") as file:
            while head := writes.read(16):
                offset, length = (int.from_bytes(half, "little") for half in (head[:8], head[8:]))
                write_at(file.fileno(), writes.read(length), offset)
        journal(path).unlink()


def _number(value: int) -> bytes:
    return value.to_bytes(8, "little")
