"""Which of a file's columns are read, and as what. Each of the others is a remark, or is refused."""

import re
from difflib import get_close_matches
from itertools import pairwise

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from gridclear.errors import suggest
from gridclear.formats.names import Unknown
from gridclear.formats.tables import numbers
from gridclear.formats.tables.header_row import NUMERIC
from gridclear.formats.tables.headers import LABEL, VALUE, Heading, Match, column_name, letters, plain
from gridclear.formats.tables.measures import BRACKETS, kind_of, parts_of
from gridclear.formats.tables.other_rows import TOTALS, drop_other_rows, take_units_row
from gridclear.formats.tables.shapes import hour_columns, stack_bands, stack_hours
from gridclear.formats.tables.sheet import Sheet, as_text, is_blank, matches
from gridclear.formats.tables.time_columns import choose_times
from gridclear.formats.tables.time_headers import time_header

REMARK = "#"
REMARKS = re.compile(r"(?:comment|note|remark|description|memo)s?|비고")
SPREADSHEET_ERROR = re.compile(r"#(?:n/a|name\?|(?:ref|value|div/0|num|null|spill|calc)!)")
DATE = re.compile(r"\d{4}-\d\d-\d\d")
NEAR = 0.75  # the likeness to a name of four letters that two swapped ones leave


def choose_columns(sheet: Sheet) -> None:
    """Fill in the sheet's columns and headings."""
    _Choice(sheet).make()
    sheet.cells = []


def listed(texts: list[str]) -> str:
    return ", ".join(texts[:10]) + ", ..." * (len(texts) > 10)


def unknown_fix(sheet: Sheet, header: str) -> str:
    fix = suggest(column_name(header)[:80], sheet.layout.names)
    if sheet.layout.bus_columns and sheet.dialect.buses:
        try:
            sheet.dialect.buses.number(plain(header))
        except Unknown as error:
            return f"{fix} As for buses, {error.args[0]} {error.args[1]}"
    return fix


class _Choice:
    def __init__(self, sheet: Sheet) -> None:
        self.sheet, self.layout, self.dialect = sheet, sheet.layout, sheet.dialect
        self.key = f"data.columns.{sheet.layout.name}"
        self.is_mapped = bool(sheet.headers.mapped)
        self.read: dict[int, Heading] = {}  # by place
        self.left_out: set[int] = set()

    def make(self) -> None:
        sheet = self.sheet
        self._name_the_index()
        self._leave_out_remarks()
        headings = [
            None if at in self.left_out else sheet.headers.read(cell) for at, cell in enumerate(sheet.header)
        ]
        self.units = take_units_row(sheet, headings)
        drop_other_rows(sheet, headings)
        found = {at: self._with_unit(at, each) for at, each in enumerate(headings) if each}
        self.read, spare = choose_times(sheet, {at: each for at, each in found.items() if each.time})
        self.left_out.update(spare)
        hours = hour_columns(sheet, self.read, found, self.left_out)
        self._take_closest({at: each for at, each in found.items() if not each.time and at not in hours})
        if self.layout.long_label:
            self._settle_series(bool(hours))
        for place in range(len(sheet.header)):
            if place not in self.read and place not in hours and place not in self.left_out:
                self._settle_unknown(place, bool(hours))
        self._require_columns()
        sheet.refuse_faults([*self.read, *hours])
        sheet.problems.raise_any()
        self._note_choice()
        whole = {at: each for at, each in self.read.items() if each.band is None}
        sheet.columns = {each.name: sheet.cells[at] for at, each in whole.items()}
        sheet.headings = {each.name: each for each in whole.values()}
        if hours:
            stack_hours(sheet, hours, self.units)
        elif len(whole) < len(self.read):
            stack_bands(sheet, {at: each for at, each in self.read.items() if at not in whole})

    def _refuse(self, cause: str, fix: str) -> None:
        self.sheet.refuse(self.sheet.header_line, cause, fix)

    def _name_the_index(self) -> None:
        """For the index that pandas saves without a header: times, or the labels that the table lacks."""
        sheet, first = self.sheet, self.layout.names[0]
        if not sheet.lines or not sheet.header or column_name(sheet.header[0]) or not sheet.header_line:
            return
        names = {each.name for each in map(sheet.headers.read, sheet.header) if each}
        cell = sheet.cells[0][0].as_py()
        if self.layout["time"] and DATE.match(cell) and not names & {"time", "period"}:
            sheet.header[0] = "time"
        elif first in self.layout.required - names and not (is_blank([cell]) or NUMERIC.match(cell)):
            sheet.header[0] = first
        else:
            return
        sheet.note(f"the first column has no header, and is read as {sheet.header[0]}.")

    def _leave_out_remarks(self) -> None:
        sheet, layout = self.sheet, self.layout
        ignored = set(map(column_name, self.dialect.ignore_columns)) - {"", *layout.required}
        for place, name in enumerate(map(column_name, sheet.header)):
            if SPREADSHEET_ERROR.fullmatch(name):
                self._refuse(f"a header is the error {name.upper()}.", "Name its column.")
                self.left_out.add(place)
            elif name not in sheet.headers.mapped and (name in ignored or self._is_marked(place, name)):
                self.left_out.add(place)
        if sheet.header[:1] == ["I"] and len(sheet.header) > 4 and sheet.header[3].isdecimal():
            self.left_out.update(range(4))  # AEMO's record type, report and version

    def _is_marked(self, place: int, name: str) -> bool:
        """A unit's name may start with the mark of a remark, and NumPy starts a whole header with it."""
        layout = self.layout
        return name.startswith(REMARK) and not (
            layout[name] or (place == 0 and layout[name.lstrip(REMARK + "_")])
        )

    def _with_unit(self, place: int, heading: Heading) -> Heading:
        if not (unit := self.units[place]):
            return heading
        if heading.time:
            return heading._replace(time=heading.time.with_that_of(time_header(f"time ({unit})")))
        if heading.unit and parts_of(heading.unit) != parts_of(unit):
            self._refuse(f"{heading.name} is said to be in both {heading.unit} and {unit}.", "Correct one.")
        return heading._replace(unit=unit)

    def _take_closest(self, found: dict[int, Heading]) -> None:
        taken: dict[tuple[str, int | None], Heading] = {}
        for place, heading in sorted(found.items(), key=lambda each: each[1].match):
            if self.is_mapped and heading.match == Match.OTHER_WORD and not self._lacks(heading, found):
                continue
            other = taken.setdefault((heading.name, heading.band), heading)
            if other is heading:
                self.read[place] = heading
            elif other.match == heading.match or (heading.name.isdecimal() and other.match != Match.MAPPED):
                name = column_name(self.sheet.header[place]) if " " in heading.name else heading.name
                self._refuse(f"the column {name!r} is there twice.", "Remove one.")
                self.left_out.add(place)

    def _lacks(self, heading: Heading, found: dict[int, Heading]) -> bool:
        """Whether the table would be no table without it. Once headers are mapped, no more is guessed."""
        names = {each.name for each in found.values() if each.match < Match.OTHER_WORD and not each.time}
        is_half_of_long = heading.name in (LABEL, VALUE) and names <= {LABEL, VALUE}
        return is_half_of_long or heading.name in self.layout.required

    def _settle_series(self, has_hours: bool) -> None:
        """It has a column for each name, or it is long: it has a column of names and one of values."""
        values = {at: each for at, each in self.read.items() if not each.time}
        if has_hours or (
            self.layout.bus_columns and any(each.match == Match.MAPPED for each in values.values())
        ):
            for place, each in values.items():  # an operator's own total is not that of the mapped columns
                if each.match != Match.MAPPED and each.name != LABEL and (has_hours or each.name != VALUE):
                    del self.read[place]
        places = {each.name: at for at, each in self.read.items() if not each.time}
        if LABEL not in places and (has_hours or set(places) == {VALUE}):
            places |= self._column_of_names()
        is_total = LABEL in places and set(places) == {LABEL, "total"}
        if is_total and self.read[places[LABEL]].match <= Match.DRESSED:
            places[VALUE] = places.pop("total")
            self.read[places[VALUE]] = self.read[places[VALUE]]._replace(name=VALUE)
        if set(places) == {VALUE} and self.layout["total"]:
            self.read[places[VALUE]] = self.read[places[VALUE]]._replace(name="total")
        elif set(places) != ({LABEL} if has_hours else {LABEL, VALUE}):
            for name in {LABEL, VALUE}.intersection(places):
                if name == LABEL and self.read[places[name]].match <= Match.DRESSED:
                    fix = f"Keep one column of values, and call it mw or name it in {self.key}.mw."
                    self._refuse(f"a table with a row for each {self.layout.long_label} needs mw alone.", fix)
                    self.left_out.add(places[name])
                del self.read[places[name]]

    def _column_of_names(self) -> dict[str, int]:
        """Under any header: the first whose cells all name something that could head a column."""
        for place, cells in enumerate(self.sheet.cells):
            if place not in self.read and place not in self.left_out and _is_words(cells):
                labels = map(self.sheet.headers.read, pc.unique(cells).to_pylist())
                if len(cells) and all(each and not each.time and " " not in each.name for each in labels):
                    self.read[place] = Heading(LABEL, Match.OTHER_WORD)
                    return {LABEL: place}
        return {}

    def _settle_unknown(self, place: int, has_hours: bool) -> None:
        sheet, layout = self.sheet, self.layout
        name, cells = column_name(sheet.header[place]), sheet.cells[place]
        if not name:
            return self._settle_unnamed(place)
        if layout.others_unused:
            return None
        is_words = _is_words(cells)
        is_summary = has_hours and re.search(TOTALS, plain(sheet.header[place]), re.IGNORECASE)
        if self.is_mapped or is_summary or REMARKS.fullmatch(name) or (is_words and not self._is_near(name)):
            self.left_out.add(place)
            return self._take_units_column(place) if is_words else None
        if layout.bus_columns and self.dialect.buses is None and not self._is_near(name):
            self.read[place] = Heading(name, Match.DRESSED)  # it may be a bus's name
            return None
        fix = unknown_fix(sheet, sheet.header[place])
        if self.dialect.has_scenario:
            fix += f" {self.key} maps headers of your own."
        fix += f" To leave it out, start its header with {REMARK}"
        fix += " or list it in data.ignore_columns." if self.dialect.has_scenario else "."
        return self._refuse(f"{layout.name} has no column {name[:40]!r}.", fix)

    def _is_near(self, name: str) -> bool:
        """Misspelt, cut short, or with a word more than a column that the table lacks."""
        if get_close_matches(name[:80], self.layout.names, 1, NEAR):
            return True
        taken, words = {each.name for each in self.read.values()}, re.split(r"[\W_]+", name)
        lacking = (each for each in self.layout.names if each not in taken and each not in ("time", "period"))
        return any(each in words or (len(name) > 3 and each.startswith(name)) for each in lacking)

    def _take_units_column(self, place: int) -> None:
        """A column of text such as "kW" states the unit of the values beside it."""
        sheet = self.sheet
        units = [text for text in as_text(pc.unique(sheet.cells[place])).to_pylist() if text]
        if not units or not all(re.search(r"MW|\$/", kind_of(unit)) or unit == "%" for unit in units):
            return
        if len({parts_of(unit) for unit in units}) > 1:
            cause = f"{plain(sheet.header[place])[:40]!r} gives the rows different units: {listed(units)}."
            self._refuse(cause, "Bring them to one unit, or write each unit in the cell of its value.")
        sheet.unit_of_values.append(units[0])

    def _settle_unnamed(self, place: int) -> None:
        sheet, cells = self.sheet, self.sheet.cells[place]
        filled = np.flatnonzero(pc.not_equal(as_text(cells), "")).tolist() if sheet.header_line else []
        if place == 0 and len(filled) and len(self.read) > 1 and _counts_rows(cells):
            sheet.note("the first column has no header, and is left out as row numbers.")
            return
        for row in filled:
            sheet.refuse(sheet.lines[row], *sheet.stray_value)

    def _require_columns(self) -> None:
        sheet, names = self.sheet, {each.name for each in self.read.values()}
        for column in self.layout.columns:
            if column.name in self.layout.required and column.name not in names:
                self._refuse(f"the column {column.name!r} is missing.", f"Add it ({column.meaning}).")
        for key in sheet.headers.mapped.values():
            if not (sheet.headers.unmapped(key) or self.dialect.buses is None or self.layout.others_unused):
                cause = f"{self.key} names {key[:40]!r}, which is no column of {self.layout.name}."
                self._refuse(cause, f'{unknown_fix(sheet, key)} Write each as column = "your header".')

    def _note_choice(self) -> None:
        sheet = self.sheet
        guessed = [
            f"{plain(sheet.header[at])[:40]!r} as {_shown(each.name, self.layout.long_label)}"
            for at, each in sorted(self.read.items())
            if each.match > Match.EXACT
            and each.band is None
            and letters(sheet.header[at]) != letters(each.name)
            if not (each.name == VALUE and each.match == Match.DRESSED)
            if not (each.name == LABEL and each.match == Match.DRESSED)
        ]
        if guessed:
            sheet.note(f"these headers are read: {listed(guessed)}.")
        if remarks := [repr(plain(sheet.header[place])[:40]) for place in sorted(self.left_out)]:
            sheet.note(f"these columns are left out: {listed(remarks)}.")
        for place, each in self.read.items():
            brackets = BRACKETS.findall(sheet.header[place]) if each.match == Match.MAPPED else []
            if brackets and not (each.unit or each.time or each.name == LABEL):
                sheet.note(f"{brackets[-1][:40]!r} in a header is no known unit, so nothing is converted.")


def _shown(name: str, label: str) -> str:
    return {LABEL: label, VALUE: "mw"}.get(name) or (f"bus {name}" if name.isdecimal() else name.split()[-1])


def _is_words(cells: pa.Array) -> bool:
    """Whether under half of its filled cells are numbers, dates or times."""
    if not numbers.is_text(cells):
        return bool(cells.null_count == len(cells))
    is_figure = matches(
        numbers.undressed(cells).bare, r"^\x00[^!]|^\W{0,2}\d[\d\W]*(?:[et][-+]?\d[\d\W]*z?)?$"
    )
    is_filled = ~matches(cells, numbers.MISSING)
    return bool(2 * is_figure.sum() < max(is_filled.sum(), 1))


def _counts_rows(cells: pa.Array) -> bool:
    """As pandas and R do, even if rows were left out or sorted since, or tables joined."""
    texts = as_text(cells).to_pylist()
    restarts = texts[0] == "0" and all(
        after.isdecimal() and after in ("0", str(int(before[:9]) + 1)) for before, after in pairwise(texts)
    )
    return restarts or (all(map(str.isdecimal, texts)) and len(set(texts)) == len(texts))
