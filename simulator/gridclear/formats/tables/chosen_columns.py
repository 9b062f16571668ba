"""Which of a file's columns are read, and as what."""

import re

from gridclear.formats.tables.header_row import NUMERIC
from gridclear.formats.tables.headers import LABEL, VALUE, Heading, Match, column_name, letters, plain
from gridclear.formats.tables.measures import BRACKETS, parts_of
from gridclear.formats.tables.other_rows import drop_other_rows, take_units_row
from gridclear.formats.tables.series_shape import settle_series
from gridclear.formats.tables.shapes import hour_columns, stack_bands, stack_hours
from gridclear.formats.tables.sheet import Sheet, is_blank
from gridclear.formats.tables.time_columns import choose_times
from gridclear.formats.tables.time_headers import time_header
from gridclear.formats.tables.unknown_columns import REMARK, listed, settle_unknown, unknown_fix

SPREADSHEET_ERROR = re.compile(r"#(?:n/a|name\?|(?:ref|value|div/0|num|null|spill|calc)!)")
DATE = re.compile(r"\d{4}-\d\d-\d\d")


def choose_columns(sheet: Sheet) -> None:
    """Fill in the sheet's columns and headings."""
    _Choice(sheet).make()
    sheet.cells = []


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
            settle_series(sheet, self.read, self.left_out, bool(hours))
        for place in range(len(sheet.header)):
            if place not in self.read and place not in hours and place not in self.left_out:
                settle_unknown(sheet, place, self.read, self.left_out, bool(hours))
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
            if each.match > Match.EXACT and each.band is None
            if letters(sheet.header[at]) != letters(_shown(each.name, self.layout.long_label))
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
