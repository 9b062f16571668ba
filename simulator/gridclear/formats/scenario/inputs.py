"""The files that a scenario names: finding and opening them, and what was wrong or noted on the way."""

import hashlib
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, TypeVar
from zoneinfo import ZoneInfo

from gridclear.errors import Problems
from gridclear.formats.scenario.document import Document
from gridclear.formats.scenario.settings import DataSettings, Settings
from gridclear.formats.tables.columns import MACHINES, TABLES, UNITS, Layout
from gridclear.formats.tables.laid_over import LaidOver
from gridclear.formats.tables.sheet import column_name
from gridclear.formats.tables.table import Dialect, Table, known_columns

Result = TypeVar("Result")
NAMED_ONLY = "branches", "buses", "nodes", "switching"
"""Other tools have files of these names, which would be misread."""
OTHERS_MAY_HAVE = "fuels", "heat_rates", "maintenance", "ratings", "inflows", "hubs"
"""A file of such a name that has no two of the table's columns is taken to serve some other purpose."""


class Inputs:
    def __init__(self, document: Document, settings: Settings, problems: Problems) -> None:
        self._document, self._data, self._problems = document, settings.data, problems
        self._data_set, self._foreign = settings.data_set, set[str]()
        self.zone = ZoneInfo(settings.time.zone)
        self.notes = list(document.notes)
        self.was_read_before = document.was_read_before
        self.files: dict[str, Path] = {}  # by key
        self.tables: list[Table] = []
        self._found: dict[str, str] = {}  # by key: tables that the scenario does not name

    def table_notes(self) -> list[str]:
        notes = [note for table in self.tables for note in table.notes]
        if self._found:
            listed, key = ", ".join(self._found.values()), next(iter(self._found))
            notes.append(
                f'Read as found beside the scenario: {listed}. Set data.{key} = "" to leave one out.'
            )
        return [*notes, *(note for key in TABLES for note in self._unread(key))]

    def _unread(self, key: str) -> Iterator[str]:
        """Files and sheets that seem meant as this table."""
        name, fix = self.table_name(key), f'Name it in data.{key}, or set that to "".'
        read = next((table for table in self.tables if table.name == key), None)
        if key in self._data.sheets and not (read.sheet_titles if read else name):
            yield f"data.sheets.{key} is not used, since data.{key} names no workbook."
        if getattr(self._data, key) is not None or self._document.is_bare_network:
            return
        for other in self._document.beside.values():
            if other.lower().split(".")[0].strip() == key and self._is_unread(other, name):
                yield f"{other} is beside the scenario, and is not read. {fix}"
        for book, titles in {table.path.name: table.sheet_titles for table in self.tables}.items():
            if not name and len(titles) > 1 and key in map(column_name, titles):
                yield f"{book} has a sheet {key!r}, which is not read. {fix}"

    def _is_unread(self, other: str, name: str) -> bool:
        return other != name and self._document.path.parent / other not in self.files.values()

    def attempt(self, step: Callable[..., Result], *arguments: Any) -> Result | None:
        """None if the step finds problems, or if one that it needs has already failed."""
        with self._problems.collect():
            return None if any(argument is None for argument in arguments) else step(*arguments)
        return None

    def file(self, section: str, key: str, name: str) -> Path:
        return self.files.setdefault(f"{section}.{key}", self._document.file((section, key), name))

    def table_name(self, key: str) -> str:
        """Unless the scenario gives one, or "", a file of the usual name is read."""
        given: str | None = getattr(self._data, key)
        if given is not None or key in NAMED_ONLY or key in self._foreign:
            return given or ""
        return self._document.usual_file(key)

    def table(self, layout: Layout) -> Table | None:
        """The user's own."""
        data, name, dialect = self._data, self.table_name(layout.name), dialect_of(self._data, self.zone)
        if not name:
            return None
        if getattr(data, layout.name) is None:
            path = self._document.path.parent / name
            if layout.name in OTHERS_MAY_HAVE and known_columns(path, layout, dialect) < 2:
                self._foreign.add(layout.name)
                return None
            self._found[layout.name] = name
        path = self.file("data", layout.name, name)
        if layout is MACHINES and self.dyr:
            return None
        self.tables.append(Table(path, layout, dialect))
        return self.tables[-1]

    def layers(self, layout: Layout) -> list[Table]:
        """The user's own, and then that of a data set, as far as there are any."""
        own, name = self.table(layout), self._data_set.get(layout.name)
        base = name and Table(
            self.file("data_set", layout.name, name), layout, Dialect(self.zone, decimal=".")
        )
        return [table for table in (own, base) if isinstance(table, Table)]

    def laid_over(self, layout: Layout) -> Table | None:
        """Both as one. Its first column tells which rows are about the same thing."""
        tables = self.layers(layout)
        if len(tables) < 2:
            return tables[0] if tables else None
        lay = LaidOver.by_cell if layout is UNITS else LaidOver.by_name
        return lay(tables[0], tables[1], layout.names[0])

    def has_table(self, key: str) -> bool:
        return bool(self.table_name(key) or self._data_set.get(key))

    @property
    def dyr(self) -> Path | None:
        """Machine data that are no table."""
        path = self.files.get("data.machines")
        return path if path and path.suffix.lower() == ".dyr" else None


def dialect_of(data: DataSettings, zone: ZoneInfo) -> Dialect:
    return Dialect(
        zone,
        data.encoding,
        data.decimal,
        data.date_order,
        data.repeated_hour,
        data.ignore_columns,
        data.sheets,
    )


def hashes(files: list[Path]) -> dict[str, str]:
    """By file name, with a number before it where files share one."""
    found: dict[str, str] = {}
    for path in dict.fromkeys(files):
        name = f"({len(found) + 1}) {path.name}" if path.name in found else path.name
        with path.open("rb") as file:
            found[name] = hashlib.file_digest(file, "sha256").hexdigest()
    return found
