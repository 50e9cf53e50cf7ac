"""Reads a table of numbers from a text file, however it was saved."""

import csv
import re
from collections import Counter
from dataclasses import dataclass
from itertools import islice
from pathlib import Path

import numpy as np

from ..errors import InputError, show
from ..formulas.fields import Array
from ..formulas.typography import tidy
from .text import read_text

MAX_MEGABYTES = 256

_NUMBER = re.compile(r"[+-]?(?:[0-9]+[.,]?[0-9]*|[.,][0-9]+)(?:[eEdD][+-]?[0-9]+)?")
_THOUSANDS = re.compile(r"[+-]?[1-9][0-9]{0,2}[.,][0-9]{3}")
_MISSING = re.compile(r"|[-?*]+|#.*|[+-]?(?:nan|inf|infinity)|n/?a|n\.[ad]\.|null|none", re.IGNORECASE)
_COMMENT = re.compile(r'\s*"?(?:#(?!N/A|[A-Z/0]+[!?])|%|!|//)')
_REMARK = re.compile(r"\s+[#!]\s.*")
_DELIMITERS = (";", "\t", ",", "|", " ")
_TO_PYTHON = str.maketrans(",dD", ".ee")


@dataclass(frozen=True)
class Table:
    """`numbers` has a row for each of the file's `lines`. `headers` are the rows of text above."""

    numbers: Array
    lines: list[int]
    headers: list[list[str]]


def read_table(path: Path) -> Table:
    """Read titles, headers and comments, then rows of numbers. Anything else is an error."""
    lines = tidy(read_text(path, MAX_MEGABYTES)).split("\n")
    body = {
        number: _REMARK.sub("", line)
        for number, line in enumerate(lines, 1)
        if line.strip(' \t,;|"') and not _COMMENT.match(line)
    }
    sample = list(body.values())[:: len(body) // 200 + 1]
    delimiter = max(_DELIMITERS, key=lambda each: _fit([_cells(line, each) for line in sample]))
    rows = {number: _cells(line, delimiter) for number, line in body.items()}
    used = _usual_columns(path, rows)
    width = len(used)
    first = next(
        number for index, (number, cells) in enumerate(rows.items()) if _is_data(cells, width, index > 0)
    )
    rows = {number: cells for number, cells in rows.items() if number >= first}

    flat = [cell for number, cells in rows.items() for cell in _checked(cells, used, path, number)]
    numbers = list(rows)
    _check_marks(flat, delimiter, path, numbers)
    values = np.array([float(cell.translate(_TO_PYTHON)) for cell in flat])
    if not np.isfinite(values).all():
        index = int(np.argmin(np.isfinite(values)))
        raise InputError(f"{path}, line {numbers[index // width]}: {show(flat[index])} is too large")
    headers = [_header(line, delimiter, used) for line in lines[: first - 1]]
    return Table(values.reshape(-1, width), numbers, [cells for cells in headers if len(cells) == width])


def _cells(line: str, delimiter: str) -> list[str]:
    if delimiter == " ":
        cells = line.split()
    elif '"' in line and len(line) < csv.field_size_limit():
        cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
    else:
        cells = line.split(delimiter)
    return [cell.strip(" \t\"'") for cell in cells]


def _count(cells: list[str]) -> int:
    return len(cells) - cells.count("")


def _numbers_only(cells: list[str]) -> bool:
    return _count(cells) > 1 and all(_NUMBER.fullmatch(cell) for cell in cells if cell)


def _fit(rows: list[list[str]]) -> tuple[int, int]:
    """Score a way of splitting lines, by its clean rows and then by its numbers."""
    return sum(map(_numbers_only, rows)), sum(bool(_NUMBER.fullmatch(cell)) for row in rows for cell in row)


def _usual_columns(path: Path, rows: dict[int, list[str]]) -> tuple[int, ...]:
    """Return the columns that most of the first rows of numbers fill."""
    clean = islice(filter(_numbers_only, rows.values()), 200)
    if patterns := Counter(tuple(i for i, cell in enumerate(cells) if cell) for cells in clean):
        return max(patterns, key=lambda columns: (patterns[columns], len(columns)))
    rule = "each row must hold the coordinates and a value, and nothing else"
    for number, cells in reversed(rows.items()):
        words = [cell for cell in cells if cell and not _NUMBER.fullmatch(cell)]
        if 0 < len(words) < _count(cells):
            raise InputError(f"{path}, line {number}: {show(words[0])} is not a number: {rule}")
    raise InputError(f"{path} has no row of two or more numbers: {rule}")


def _is_data(cells: list[str], width: int, below_text: bool) -> bool:
    """Tell a first row of data, even a damaged one, from a title."""
    if not any(_NUMBER.fullmatch(cell) for cell in cells):
        return False
    if all(_NUMBER.fullmatch(cell) or _MISSING.fullmatch(cell) for cell in cells):
        return True
    filled = [cell for cell in cells if cell]
    if _NUMBER.fullmatch(filled[0]) and (below_text or not any(len(c) > 2 and c.isalpha() for c in filled)):
        return True
    leading = sum(1 for cell in filled[:width] if _NUMBER.fullmatch(cell))
    return leading == width or (len(filled) == width and any(c.isdigit() for c in filled[0]))


def _checked(cells: list[str], used: tuple[int, ...], path: Path, line: int) -> list[str]:
    picked = [cells[column] if column < len(cells) else "" for column in used]
    for cell in picked:
        if cell and not _NUMBER.fullmatch(cell):
            raise InputError(
                f"{path}, line {line}: {show(cell)} is not a number: mend it, or start the line with #"
            )
    if "" in picked:
        raise InputError(f"{path}, line {line}: a value is missing in column {used[picked.index('')] + 1}")
    if _count(cells) != len(used):
        raise InputError(f"{path}, line {line}: {_count(cells)} values, where other rows have {len(used)}")
    return picked


def _check_marks(cells: list[str], delimiter: str, path: Path, lines: list[int]) -> None:
    """Refuse points and commas that could group thousands as well as start decimals."""
    marked = {mark: [i for i, cell in enumerate(cells) if mark in cell] for mark in ".,"}

    def place(index: int) -> str:
        return f"line {lines[index * len(lines) // len(cells)]}: {show(cells[index])}"

    if marked["."] and marked[","]:
        raise InputError(
            f"{path}, {place(marked[','][0])} has a comma, but {place(marked['.'][0])} has a point: "
            "use one decimal mark, and no thousands separator"
        )
    unusual = marked["." if delimiter == ";" else ","]
    if unusual and all(_THOUSANDS.fullmatch(cells[index]) for index in unusual):
        raise InputError(
            f"{path}, {place(unusual[0])} could have decimals or a thousands separator: "
            "save it with commas between columns, decimal points and no thousands separator"
        )


def _header(line: str, delimiter: str, used: tuple[int, ...]) -> list[str]:
    """Return the columns' names, in lower case and without units."""
    line = re.sub(r"\([^)]*\)|\[[^]]*\]|^\s*(?:[#%!]+|//)", "", line)
    cells = _cells(line, delimiter)
    if _count(cells) < 2:
        cells = re.split(r"[\s,;]+", line.strip())
    if _count(cells) == len(used):
        cells = [cell for cell in cells if cell]
    return [re.split(r"[\W_]", cell.lower())[0] for cell in cells]
