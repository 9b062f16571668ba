"""Opening a table of a scenario, whatever its shape and however many files it has."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path

from gridclear.errors import InputError, Problems, suggest
from gridclear.formats.tables.columns import Layout
from gridclear.formats.tables.dialect import Dialect
from gridclear.formats.tables.headers import LABEL, column_name, letters
from gridclear.formats.tables.joined import Stacked, Widened
from gridclear.formats.tables.series_file import SeriesFile
from gridclear.formats.tables.table import Table, read_sheet


def open_table(paths: Sequence[Path], layout: Layout, dialect: Dialect) -> Table:
    problems, parts, notes = Problems(), [], list[str]()
    for path in paths:
        with problems.collect():
            parts.append((SeriesFile if layout.long_label else Table)(path, layout, dialect, notes))
    problems.raise_any()
    _require_mapped(parts)
    if len(parts) > 1:
        _share_date_order(parts)
    series = [table for table in parts if isinstance(table, SeriesFile)]
    if len(series) > 1 or LABEL in parts[0]:
        table: Table = Widened(series, dialect.holds_gaps)
    else:
        table = Stacked(parts) if len(parts) > 1 else parts[0]
    _require_use_of_units(table, dialect.values_in.get(layout.name, {}))
    return table


def known_columns(path: Path, layout: Layout, dialect: Dialect) -> int:
    """How many of the layout's columns the file has."""
    optional = tuple(replace(column, default="none") for column in layout.columns)
    try:
        sheet = read_sheet(path, replace(layout, columns=optional, others_unused=True), dialect, [])
    except InputError:
        return len(optional)  # reading it in earnest will tell what is wrong
    return len({name.split(" ")[0] for name in sheet.columns})


def _require_mapped(parts: Sequence[Table]) -> None:
    """Each header in data.columns is in some file, or is a name in a long one."""
    first = parts[0]
    headers = first._sheet.headers
    written = [text for table in parts for text in table.headers_and_labels()] if headers.mapped else []
    present = {found[0] for found in map(headers.mapped_as, written) if found}
    for header in (header for header in headers.mapped if header not in present):
        cause = f"data.columns.{first.name} names the header {header[:60]!r}, which is not there."
        first.refuse(None, cause, suggest(header, written))
    first.raise_problems()


def _share_date_order(parts: Sequence[Table]) -> None:
    """A file for 3 April is read as the one for 13 April shows."""
    shown = [table.date_order() for table in parts]
    if len(orders := set(shown) - {None}) == 1:
        (order,) = orders
        for table in parts:
            table.assume_date_order(order)


def _require_use_of_units(table: Table, given: str | Mapping[str, str]) -> None:
    """A unit that is stated is never ignored."""
    key, names = f"data.values_in.{table.name}", [name for name in table._columns if " " not in name]
    if isinstance(given, str):
        if not any(table.could_be_in(name, given) for name in names):
            table.refuse(None, f"no column of it can be in {given!r}, as {key} says.", "Correct that key.")
    else:
        for name in (name for name in given if letters(name) not in map(letters, names)):
            table.refuse(
                None, f"it has no column {name[:40]!r}, which {key} names.", suggest(column_name(name), names)
            )
    table.raise_problems()
