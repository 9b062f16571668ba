"""CSV files for people: whole or absent, never over another file unasked, and with names kept as text."""

import csv
import re
from collections.abc import Iterable, Sequence
from pathlib import Path

from gridclear.errors import InputError, Problem
from gridclear.results.folder import atomically

FORMULA_START = "[\t\r\n]|[ ]*[-=+@\uff0d\uff1d\uff0b\uff20]"  # a spreadsheet would run such text


def refuse_to_overwrite(path: Path, overwrite: bool, reading: Path | None = None) -> None:
    if reading and path.resolve() == reading.resolve():
        raise InputError(Problem(path, "this is an input too.", "Choose another name."))
    if path.is_dir() or (path.exists() and (not overwrite or path.suffix.lower() != ".csv")):
        raise InputError(
            Problem(path, "this already exists.", "Choose another name, or add --overwrite for a .csv file.")
        )


def write_csv(path: Path, header: Sequence[object], rows: Iterable[Sequence[object]]) -> None:
    """NaN becomes an empty cell."""
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        with atomically(path) as draft, draft.open("w", newline="", encoding="utf-8") as file:
            writer = csv.writer(file)
            writer.writerow(map(_cell, header))
            writer.writerows([_cell(value) for value in row] for row in rows)
    except OSError as error:
        raise InputError(
            Problem(path, f"it cannot be written ({error.strerror}).", "Choose another place.")
        ) from None


def _cell(value: object) -> object:
    if isinstance(value, float):
        return f"{value + 0:.12g}" if value == value else ""
    return f"'{value}" if isinstance(value, str) and re.match(FORMULA_START, value) else value
