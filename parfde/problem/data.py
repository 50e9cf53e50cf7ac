"""Turns data files and arrays into fields."""

from math import prod
from pathlib import Path
from typing import Any

import numpy as np

from ..errors import InputError
from ..formats.results import Results
from ..formats.tables import Table, read_table
from ..formulas.fields import AXES, Array
from .interpolation import Data, Gridded, Scattered

SUFFIXES = (".csv", ".tsv", ".txt", ".dat", ".npy", ".h5")
_SYNONYMS = {"time": "t", "order": "alpha", "α": "alpha"}

Extents = dict[str, tuple[float, float]]


def names_file(value: object) -> bool:
    return isinstance(value, Path) or (isinstance(value, str) and value.strip().lower().endswith(SUFFIXES))


def read_data(key: str, source: Any, extents: Extents, cells: tuple[int, ...]) -> Data:
    """Read a file or an array, for a field whose variables span `extents`."""
    if not names_file(source):
        try:
            return _from_array(key, "the array", np.array(source), extents, cells)
        except ValueError as error:
            raise error if isinstance(error, InputError) else InputError("the array is ragged") from None
    path = Path(str(source).strip())
    suffix = path.suffix.lower()
    if suffix not in SUFFIXES:
        raise InputError(f"{path} must end in one of {', '.join(SUFFIXES)}")
    if suffix == ".npy":
        try:
            array = np.lib.format.open_memmap(path, mode="r")
        except (OSError, ValueError, EOFError) as error:
            raise InputError(f"cannot read {path}: {getattr(error, 'strerror', error)}") from None
        return _from_array(key, str(path), array, extents, cells)
    if suffix == ".h5":
        results = Results(path)
        if list(results.coordinates) != [name for name in extents if name != "t"]:
            raise InputError(f"{path} holds a function of {', '.join(results.coordinates)}, unlike {key}")
        return Gridded(key, str(path), results.coordinates, results.snapshot(-1))
    return _from_table(key, str(path), read_table(path), list(extents))


def _from_array(key: str, label: str, array: Array, extents: Extents, cells: tuple[int, ...]) -> Data:
    if array.dtype.kind not in "fiub":
        raise InputError(f"{label} must hold real numbers, not {array.dtype}")
    if "alpha" in extents:
        if array.ndim == 1 and len(array) > 1:
            return Gridded(key, label, {"alpha": np.linspace(*extents["alpha"], len(array))}, array)
        if array.ndim != 2 or not np.isfinite(array).all():
            raise InputError(f"{label} must hold equally spaced values, or finite rows of (alpha, value)")
        return _from_table(key, label, Table(array.astype(float), [*range(1, len(array) + 1)], []), ["alpha"])
    closed, interior = tuple(m + 1 for m in cells), tuple(m - 1 for m in cells)
    if array.shape not in (closed, interior):
        raise InputError(
            f"{label} has shape {array.shape}, but this grid has {closed} nodes, or {interior} without "
            "the boundary: change cells, or give a table with coordinates"
        )
    kept = slice(None) if array.shape == closed else slice(1, -1)
    nodes = {name: np.linspace(*extents[name], n)[kept] for name, n in zip(AXES, closed, strict=False)}
    return Gridded(key, label, nodes, array)


def _from_table(key: str, label: str, table: Table, variables: list[str]) -> Data:
    names, numbers = _columns(label, table, variables)
    points, values = numbers[:, :-1] + 0.0, numbers[:, -1]
    _, first, same = np.unique(points, axis=0, return_index=True, return_inverse=True)
    twins = first[same.ravel()]
    if (clash := values != values[twins]).any():
        row = int(np.argmax(clash))
        raise InputError(
            f"{label}, lines {table.lines[twins[row]]} and {table.lines[row]}: two values for one point"
        )
    points, values = points[first], values[first]
    axes = {name: np.unique(column) for name, column in zip(names, points.T, strict=True)}
    shape = tuple(map(len, axes.values()))
    if len(points) == prod(shape):
        return Gridded(key, label, axes, values.reshape(shape))
    if (len(points) > 0.75 * prod(shape) and min(shape) > 2) or "t" in names:
        index = np.ravel_multi_index(
            [np.searchsorted(a, p) for a, p in zip(axes.values(), points.T, strict=True)], shape
        )
        gap = np.unravel_index(np.argmax(np.append(index, -1) != np.arange(len(index) + 1)), shape)
        place = ", ".join(f"{name} = {axes[name][i]:.7g}" for name, i in zip(names, gap, strict=True))
        raise InputError(f"{label} is a grid with a row missing: there is no value at {place}")
    return Scattered(key, label, dict(zip(names, points.T, strict=True)), values)


def _columns(label: str, table: Table, variables: list[str]) -> tuple[list[str], Array]:
    """Return the variables of a table, and its columns in their order, with the value last."""
    numbers = table.numbers
    headers = [[_SYNONYMS.get(name, name) for name in header] for header in table.headers]
    header = max(reversed(headers), key=lambda cells: len(set(cells) & set(variables)), default=[])
    names = [name for name in variables if name != "t" or ("t" in header and len(header) > len(variables))]
    if header[:1] == [""] and len(header) == len(names) + 2 and (np.diff(numbers[:, 0]) == 1).all():
        header, numbers = header[1:], numbers[:, 1:]  # The row index that pandas and R write.
    if numbers.shape[1] != len(names) + 1:
        timed = ". A column of times needs a header that names it t" if "t" in variables else ""
        raise InputError(
            f"{label}, line {table.lines[0]}: {numbers.shape[1]} columns, but {len(names) + 1} are needed: "
            f"{', '.join(names)} and the value{timed}"
        )
    if all(header.count(name) == 1 for name in names):
        order = [header.index(name) for name in names]
        return names, numbers[:, order + [i for i in range(len(header)) if i not in order]]
    for column, name in enumerate(header):
        if (name in names and names.index(name) != column) or (name == "t" and column < len(names)):
            raise InputError(
                f"{label}: the header has {name} in column {column + 1}, but the columns should be "
                f"{', '.join(names)} and the value: name them so"
            )
    return names, numbers
