"""Bringing a column's values from the unit that its file states to its own."""

import re
from collections.abc import Callable, Mapping
from fractions import Fraction
from pathlib import Path

import numpy as np

from gridclear.arrays import Floats
from gridclear.formats.tables.columns import BUS_COLUMNS, NAMES, Column
from gridclear.formats.tables.headers import letters
from gridclear.formats.tables.measures import MONEY, SHARE, conversion, kind_of, parts_of, same_currency
from gridclear.formats.tables.numbers import Undressed
from gridclear.formats.tables.sheet import Sheet

UNLIKELY_ABOVE = {
    "scale": (10, "%"),
    "r": (1, "%"),
    "heat_rate": (1000, "Btu/kWh"),
    "co2_t": (10, "kg/MMBtu"),
    "co2_rate": (10, "kg/MWh"),
}
"""By column: a value that no study is likely to mean, and the unit in which it would be a usual one."""
COUNTS = {*BUS_COLUMNS, *NAMES, "period", "band", "in_service"}
IN_CAPTION = re.compile(r"(?i)\b[kg]wh?\b")


class StatedUnits:
    def __init__(self, sheet: Sheet) -> None:
        self._sheet, self._dialect = sheet, sheet.dialect
        self.key = f"data.values_in.{sheet.layout.name}"
        self._given = sheet.dialect.values_in.get(sheet.layout.name, {})
        self._by_column = (
            {letters(name): unit for name, unit in self._given.items()}
            if isinstance(self._given, Mapping)
            else {}
        )

    def of(self, column: Column, in_header: str) -> str:
        """The header's unit, else the scenario's, else that of a column of units; or "" for none."""
        if parts_of(in_header):
            return in_header
        for_all = [self._given] if isinstance(self._given, str) else []
        fitting = (unit for unit in for_all if self.fits(unit, column))
        given = self._by_column.get(letters(column.name)) or next(fitting, "")
        # What is in a header's brackets and is no known unit gives way to the scenario, or is refused.
        beside = (unit for unit in self._sheet.unit_of_values if self.fits(unit, column))
        return given or in_header or next(beside, "")

    def fits(self, unit: str, column: Column) -> bool:
        if column.name in COUNTS and column.unit != "MW":
            return False
        is_series = bool(self._sheet.layout.long_label) and column.unit == "MW"
        is_rating = "rating" in column.name + self._sheet.layout.name
        fits = {"MWh": is_series, SHARE: column.full_mw is not None, "MVA": is_rating}
        kinds = [kind for kind in fits if fits[kind]]
        return bool(conversion(unit, column.unit)) or kind_of(unit) in kinds

    def converted(
        self, column: Column, unit: str, values: Floats, cells: Undressed, hours: Callable[[], float]
    ) -> Floats:
        """A unit in a cell overrules that of its column, unless it is only a currency's sign."""
        if not unit and not cells.units:
            self._doubt(column, values)
            return values
        for index, own in enumerate(cells.units or [""]):
            rows = cells.unit_of_row == index if cells.units else slice(None)
            if unit and kind_of(own) == MONEY and parts_of(own)[0].size == 1 and self.fits(own, column):
                self._agree("currency", parts_of(own)[0].currency)
                own = ""
            if own or unit:
                factor = self._factor(column, own or unit, hours)
                values[rows] = values[rows] * float(factor.numerator) / float(factor.denominator)
        return values

    def _factor(self, column: Column, unit: str, hours: Callable[[], float]) -> Fraction:
        sheet, kind = self._sheet, kind_of(unit)
        name = f"bus {column.name}" if column.name.isdecimal() else column.name
        wanted = column.unit or "a plain number"
        what = "values" if sheet.layout.long_label else name
        if not self.fits(unit, column):
            fix = f"Give it in {wanted}. If {unit[:40]!r} is not its unit, take that out."
            sheet.refuse(
                sheet.header_line, f"{name} is in {unit[:40]!r}, which cannot be converted to {wanted}.", fix
            )
            return Fraction(1)
        if found := conversion(unit, column.unit, self._dialect.currency):
            self._agree("currency", found.currency)
            self._agree("unit of fuel", found.fuel)
            if found.factor != 1:
                sheet.note(f"{what} in {unit}: converted to {wanted}, times {float(found.factor):g}.")
            return found.factor
        size = parts_of(unit)[0].size
        if kind == "MWh":
            sheet.note(f"{what} in {unit}: converted to MW, over {hours() * 60:g} minutes each.")
            return size / Fraction(hours()).limit_denominator()
        if kind == SHARE:
            if not column.full_mw or not np.isfinite(column.full_mw):
                cause = f"{name} is given as a share, but has no limit in MW of which it could be one."
                sheet.stop(
                    sheet.header_line, cause, "Give it a max_mw or a rating, or give the series in MW."
                )
            sheet.note(f"{what} in {unit}: converted to MW, as shares of each one's capacity.")
            return size * Fraction(column.full_mw).limit_denominator()
        sheet.note(f"{what} in {unit}: read as ratings.")
        return size

    def _agree(self, what: str, unit: str) -> None:
        """There are no rates between currencies, nor between units of fuel."""
        sheet, dialect, own = self._sheet, self._dialect, parts_of(self._dialect.currency)
        if not unit:
            return
        first, file = self._dialect.units_seen.setdefault(what, (unit, Path(sheet.file).name))
        if not same_currency(first, unit):
            shown = str.upper if what == "currency" else str
            cause = f"its {what} is {shown(unit)}, but {file} states {shown(first)}."
            sheet.refuse(sheet.header_line, cause, "Bring all to one; gridclear has no rate between them.")
        elif (
            what == "currency" and dialect.has_scenario and not (own and same_currency(own[0].currency, unit))
        ):
            sheet.note(f"its money is in {unit.upper()}, but market.currency calls it {dialect.currency}.")

    def _doubt(self, column: Column, values: Floats) -> None:
        sheet = self._sheet
        most, unit = UNLIKELY_ABOVE.get(column.name, (np.inf, ""))
        if unit and self.fits(unit, column) and (values > most).any():
            fix = f'If it is in {unit}, set {self.key}.{column.name} = "{unit}".'
            in_mw = " If it is in MW, head it total." if column.name == "scale" else ""
            sheet.warn(f"{column.name} reaches {np.nanmax(values):g}, and is read as it is. {fix}{in_mw}")
        if column.unit == "MW" and sheet.captions and (found := IN_CAPTION.search(" ".join(sheet.captions))):
            fix = f'If they are in {found[0]}, set {self.key} = "{found[0]}".'
            sheet.warn(f"its values are read as MW, but the text round the table says {found[0]}. {fix}")
