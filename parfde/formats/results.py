"""Reads the HDF5 files that runs write. docs/files.md gives the format."""

import json
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from ..errors import InputError
from ..formulas.fields import AXES, Array

FORMAT = "parfde results"
FORMAT_VERSION = 1


def _open(path: Path) -> Any:
    import h5py  # Most runs need none of it.

    return h5py.File(path, "r", locking=False)


@dataclass(frozen=True)
class Snapshot:
    """One time level, read in parts by indexing with slices."""

    path: Path
    level: int
    shape: tuple[int, ...]

    def __getitem__(self, window: Any) -> Array:
        try:
            with _open(self.path) as file:
                return file["u"][(self.level, *np.index_exp[window])]
        except (OSError, KeyError) as error:
            raise InputError(f"{self.path} is damaged: {error}") from None


class Results:
    """What a file holds: `times`, `coordinates`, and the `problem` and its `identity` as dictionaries."""

    def __init__(self, path: Path) -> None:
        self.path = path
        if not path.is_file():
            raise InputError(f"cannot read {path}: there is no such file")
        try:
            with _open(path) as file:
                if file.attrs.get("format") not in (FORMAT, FORMAT.encode()):
                    raise InputError(f"{path} is not a result that parfde wrote")
                if file.attrs["format_version"] > FORMAT_VERSION:
                    raise InputError(f"{path} was written by a later parfde: upgrade to read it")
                self.times: Array = file["t"][:]
                self.coordinates: dict[str, Array] = {n: file[n][:] for n in AXES[: file["u"].ndim - 1]}
                self.problem = json.loads(file.attrs["problem"])
                self.identity = json.loads(file.attrs["identity"])
        except (OSError, KeyError, json.JSONDecodeError):
            raise InputError(f"{path} is damaged, or is not an HDF5 file") from None

    def snapshot(self, level: int) -> Snapshot:
        if not len(self.times):
            raise InputError(f"{self.path} holds no snapshot")
        return Snapshot(self.path, level % len(self.times), tuple(map(len, self.coordinates.values())))
