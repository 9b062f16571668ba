"""A table's numbers: their marks, their units, buses by name, and cells that hold none."""

from collections.abc import Callable
from functools import cached_property

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from gridclear.arrays import Flags, Floats
from gridclear.formats.cells import LARGEST, Decimal
from gridclear.formats.names import Unknown
from gridclear.formats.tables import numbers
from gridclear.formats.tables.columns import BUS_COLUMNS, NAMES, Column
from gridclear.formats.tables.headers import LABEL
from gridclear.formats.tables.sheet import Sheet, as_text, matches
from gridclear.formats.tables.stated_units import StatedUnits
from gridclear.formats.tables.written_times import Refuse


class Numbers:
    """Cells may be some rows of a column. All the sheet's rows tell the decimal mark."""

    def __init__(self, sheet: Sheet) -> None:
        self._sheet, self._dialect, self.units = sheet, sheet.dialect, StatedUnits(sheet)

    def read(
        self,
        cells: pa.Array,
        column: Column,
        unit: str,
        may_be: str | None,
        hours: Callable[[], float],
        refuse: Refuse,
    ) -> Floats:
        """With `may_be`, a cell may be empty or hold that text. It is NaN then, and where it is refused."""
        decimal, is_open = self._decimal
        undressed = numbers.Undressed(cells) if column.name in BUS_COLUMNS else numbers.undressed(cells)
        values = numbers.parse(undressed.bare, decimal)
        in_doubt = numbers.either_way(undressed.bare) if is_open else np.zeros(len(cells), bool)
        wrong = in_doubt | ~(np.abs(values) <= LARGEST)
        if wrong.any():
            texts = as_text(cells)
            is_empty = self._are_empty(texts, column.name, may_be)
            if column.name in BUS_COLUMNS:
                wrong &= ~self._name_buses(
                    texts, wrong & ~in_doubt & ~is_empty & np.isnan(values), values, refuse
                )
            for row in np.flatnonzero(wrong & ~is_empty).tolist():
                refuse(row, *self._fault(column.name, texts[row].as_py()[:40], values[row], in_doubt[row]))
            values[wrong] = np.nan
        if undressed.has_brackets:
            self._sheet.note("a number in brackets is read as negative.")
        values = self.units.converted(column, unit, values, undressed, hours)
        if (least := column.at_least) is not None:
            for row in np.flatnonzero(values < least).tolist():
                refuse(
                    row, f"{column.name} is below {least:g}.", f"Give {least:g} or more ({column.meaning})."
                )
        return values

    def _are_empty(self, texts: pa.Array, name: str, may_be: str | None) -> Flags:
        if may_be is None:
            return np.zeros(len(texts), bool)
        is_blank, is_missing = (
            np.asarray(pc.is_in(texts, pa.array(["", may_be]))),
            matches(texts, numbers.MISSING),
        )
        for row in np.flatnonzero(is_missing & ~is_blank)[:1].tolist():
            self._sheet.note(f"{texts[row].as_py()!r} for {name} is read as an empty cell.")
        is_empty: Flags = is_blank | is_missing
        return is_empty

    def _name_buses(self, texts: pa.Array, unread: Flags, values: Floats, refuse: Refuse) -> Flags:
        """Put the numbers of buses for their names. Returns the rows that were taken as names."""
        is_name: Flags = unread & ~matches(texts, numbers.MISSING)
        for row in np.flatnonzero(is_name).tolist() if self._dialect.buses else ():
            try:
                assert self._dialect.buses
                values[row] = self._dialect.buses.number(texts[row].as_py())
            except Unknown as error:
                refuse(row, *error.args)
        return is_name

    @cached_property
    def _decimal(self) -> tuple[Decimal, bool]:
        """The decimal mark, and whether a number such as 1.500 is still open."""
        sheet, given, by_commas = self._sheet, self._dialect.decimal, self._sheet.delimiter == ","
        columns = [
            numbers.undressed(cells).bare
            for name, cells in sheet.columns.items()
            if name not in NAMES and name != LABEL and not sheet.headings[name].time
        ]
        commas = numbers.have_commas(columns)
        if by_commas and not commas and given != ",":
            return ".", False
        mark = numbers.decimal_shown(columns)
        if not mark:
            return given or ".", given is None or (by_commas and not commas)
        if mark == given or (by_commas and not commas):
            return mark, False
        # Tables may come from different hands, but a stray mark must not overrule the setting.
        if given and numbers.doubt_prevails(columns):
            return given, False
        self._note_doubt(columns, mark)
        return mark, False

    def _note_doubt(self, columns: list[pa.Array], mark: Decimal) -> None:
        for cells in columns:
            for row in np.flatnonzero(numbers.either_way(cells))[:1].tolist():
                (value,) = numbers.parse(cells[row : row + 1], mark)
                self._sheet.note(
                    f"{cells[row]} on line {self._sheet.lines[row]} is read as {value:g}, "
                    "and the like of it too, "
                    f"since other numbers have a decimal {'point' if mark == '.' else 'comma'}."
                )
                return

    def _fault(self, column: str, text: str, value: float, in_doubt: bool) -> tuple[str, str]:
        name = f"bus {column}" if column.isdecimal() else column
        if not text:
            return f"the cell for {name} is empty.", "Give it a value; an empty cell is not read as 0."
        setting = "data.decimal" if self._dialect.has_scenario else "--decimal"
        if in_doubt:
            fix = f'Set {setting} to "." or ",".'
            if self._dialect.decimal:
                fix = f'Drop the point or add a 0: {setting} is ",", yet commas separate this file.'
            return f"{text!r} could have a decimal or a thousands mark.", fix
        if np.isfinite(value):
            return f"{text} for {name} is beyond {LARGEST:g}.", "Check the value and its unit."
        fix = f"Write a plain number such as 12{self._decimal[0]}5."
        if self._dialect.decimal and numbers.decimal_shown([pa.array([text], pa.large_string())]):
            fix += f' Or change {setting}, which is "{self._dialect.decimal}".'
        return f"{text!r} for {name} is not a finite number.", fix
