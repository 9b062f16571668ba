"""The files that a scenario names: finding and opening them, and what was wrong or noted on the way."""

import glob
import hashlib
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any, TypeVar
from zoneinfo import ZoneInfo

from gridclear.errors import InputError, Problems
from gridclear.formats.names import BusNames
from gridclear.formats.networks.case import Case
from gridclear.formats.scenario.data_settings import DataSettings
from gridclear.formats.scenario.document import Document
from gridclear.formats.scenario.places import read_places
from gridclear.formats.scenario.settings import USUAL_TRADING_SECONDS, Settings, TimeSettings
from gridclear.formats.tables.columns import BUSES, MACHINES, TABLES, UNITS, Layout
from gridclear.formats.tables.dialect import OTHER_TABLES, Dialect, Marks
from gridclear.formats.tables.laid_over import LaidOver
from gridclear.formats.tables.opening import known_columns, open_table
from gridclear.formats.tables.sheet import column_name
from gridclear.formats.tables.table import Table
from gridclear.formats.temporary_files import is_converted

Result = TypeVar("Result")
NAMED_ONLY = "branches", "buses", "nodes", "switching"
"""Other tools have files of these names, which would be misread."""
OTHERS_MAY_HAVE = "fuels", "heat_rates", "maintenance", "ratings", "inflows", "hubs"
"""A file of such a name that has no two of the table's columns is taken to serve some other purpose."""

BY_TABLE = "columns", "period_minutes", "values_in", "band_mw"


class Inputs:
    def __init__(self, document: Document, settings: Settings, problems: Problems) -> None:
        self._document, self._data, self._problems = document, settings.data, problems
        self._data_set, self._foreign = settings.data_set, set[str]()
        self.zone = ZoneInfo(settings.time.zone)
        self.notes = list(document.notes)
        self.was_read_before = document.was_read_before
        self.files: dict[str, Path] = {}  # by key
        self.tables: list[Table] = []
        self.listed: dict[str, list[str]] = {}  # by table: the names of its files, if it has several
        dialect = dialect_of(settings.data, settings.time, settings.market.currency)
        # Converters write their series by starts, whatever the user's own files do.
        made = {str(key[1]): path for key, path in document.objects.files.items() if key[0] == "data"}
        self.converted = [table for table, path in made.items() if is_converted(path)]
        starts: dict[str, Marks] = dict.fromkeys(self.converted, "start")
        self.time_marks = {**dialect.time_marks, **starts}
        self._dialect = replace(dialect, time_marks=self.time_marks, buses=None)
        self._filed_buses: BusNames | None = None  # by the names in the case
        self._found: dict[str, str] = {}  # by key: tables that the scenario does not name

    def table_notes(self) -> list[str]:
        notes = list(dict.fromkeys(note for table in self.tables for note in table.notes))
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
        for setting in BY_TABLE if not name else ():
            if key in getattr(self._data, setting):
                yield f"data.{setting}.{key} is not used, since there is no {key} table."
        if getattr(self._data, key) is not None or self._document.is_bare_network:
            return
        for other in self._document.beside.values():
            if other.lower().split(".")[0].strip() == key and self._is_unread(other, name):
                yield f"{other} is beside the scenario, and is not read. {fix}"
        for book, titles in {table.path.name: table.sheet_titles for table in self.tables}.items():
            if not name and len(titles) > 1 and key in map(column_name, titles):
                yield f"{book} has a sheet {key!r}, which is not read. {fix}"

    def _is_unread(self, other: str, name: str | list[str]) -> bool:
        return other != name and self._document.path.parent / other not in self.files.values()

    def attempt(self, step: Callable[..., Result], *arguments: Any) -> Result | None:
        """None if the step finds problems, or if one that it needs has already failed."""
        with self._problems.collect():
            return None if any(argument is None for argument in arguments) else step(*arguments)
        return None

    def file(self, section: str, key: str, name: str) -> Path:
        return self.files.setdefault(f"{section}.{key}", self._document.file((section, key), name))

    def table_name(self, key: str) -> str | list[str]:
        """Unless the scenario gives one, or "", a file of the usual name is read."""
        given: str | list[str] | None = getattr(self._data, key)
        if given is not None or key in NAMED_ONLY or key in self._foreign:
            return self.listed.get(key, given or "")
        return self._document.usual_file(key)

    def _table_files(self, key: str) -> list[Path]:
        """Several are kept as data.demand.1, data.demand.2, ..."""
        given = self.table_name(key)
        names = [
            each for name in ([given] if isinstance(given, str) else given) for each in self._matching(name)
        ]
        if names == [given]:
            return [self.file("data", key, names[0])]
        paths = [self._document.file(("data", key), name) for name in names]
        if len({path.resolve() for path in paths}) < len(paths):
            raise InputError(
                self._document.problem(("data", key), "a file is named twice.", "Name each once.")
            )
        self.listed[key] = names
        self.files |= {f"data.{key}.{number}": path for number, path in enumerate(paths, 1)}
        return paths

    def _matching(self, name: str) -> list[str]:
        """A * stands for any text, unless a file has that very name."""
        pattern, found = Path(name), []
        with suppress(OSError, ValueError):
            if "*" in pattern.name and not (self._document.path.parent / name).is_file():
                folder = self._document.path.parent / pattern.parent
                paths = sorted(folder.glob(glob.escape(pattern.name).replace("[*]", "*")))
                found = [(pattern.parent / path.name).as_posix() for path in paths if path.is_file()]
        return found or [name]

    def name_buses(self, case: Case) -> None:
        """From now on, tables may give a bus by its name in the case, or in a buses table."""
        numbers = case.network.buses.number.tolist()
        self._filed_buses = BusNames(numbers, case.bus_names)
        self._dialect = replace(self._dialect, buses=self._filed_buses)
        with suppress(InputError):  # it is reported when places are read
            if self.has_table("buses"):
                names = read_places(case, self.layers(BUSES), None).names
                self._dialect = replace(self._dialect, buses=BusNames(numbers, names))

    def table(self, layout: Layout) -> Table | None:
        """The user's own."""
        key, name = layout.name, self.table_name(layout.name)
        if not name:
            return None
        if isinstance(name, str) and getattr(self._data, key) is None:
            may_be_foreign = key in OTHERS_MAY_HAVE and key not in self._data.columns
            if may_be_foreign and known_columns(self._document.path.parent / name, layout, self._dialect) < 2:
                self._foreign.add(key)
                return None
            self._found[key] = name
        paths = self._table_files(key)
        if layout is MACHINES and self.dyr:
            return None
        dialect = replace(self._dialect, buses=self._filed_buses) if layout is BUSES else self._dialect
        self.tables.append(open_table(paths, layout, dialect))
        return self.tables[-1]

    def layers(self, layout: Layout) -> list[Table]:
        """The user's own, and then that of a data set, as far as there are any."""
        own, name = self.table(layout), self._data_set.get(layout.name)
        base = name and Table(
            self.file("data_set", layout.name, name),
            layout,
            Dialect(self.zone, decimal=".", time_marks={OTHER_TABLES: "start"}),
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


def dialect_of(data: DataSettings, time: TimeSettings, currency: str) -> Dialect:
    zone, marks = ZoneInfo(time.zone), data.time_marks
    start = (
        time.start.astimezone(zone)
        if time.start and time.start.tzinfo and 1 < time.start.year < 9999
        else time.start
    )
    return Dialect(
        zone,
        data.encoding,
        data.decimal,
        data.date_order,
        data.repeated_hour,
        data.ignore_columns,
        data.sheets,
        columns=data.columns,
        time_marks={OTHER_TABLES: marks} if isinstance(marks, str) else marks or {},
        period_minutes=data.period_minutes,
        values_in=data.values_in,
        band_mw=data.band_mw,
        holds_gaps=data.gaps == "hold",
        first_day=start.date() if start else None,
        dispatch_minutes=time.dispatch_minutes,
        trading_minutes=time.trading_minutes or USUAL_TRADING_SECONDS / 60,
        currency=currency,
    )


def hashes(files: list[Path]) -> dict[str, str]:
    """By file name, with a number before it where files share one."""
    found: dict[str, str] = {}
    for path in dict.fromkeys(files):
        name = f"({len(found) + 1}) {path.name}" if path.name in found else path.name
        with path.open("rb") as file:
            found[name] = hashlib.file_digest(file, "sha256").hexdigest()
    return found
