"""From a header as it is written to the column that it stands for."""

import re
import unicodedata
from enum import IntEnum
from functools import cached_property
from typing import NamedTuple

from gridclear.formats.names import Unknown
from gridclear.formats.tables.columns import Layout
from gridclear.formats.tables.dialect import Dialect
from gridclear.formats.tables.measures import (
    BRACKETS,
    SHARE,
    conversion,
    kind_of,
    parts_of,
    unit_within,
    without_unit,
)
from gridclear.formats.tables.numbers import EXACT
from gridclear.formats.tables.time_headers import TimeHeader, time_header

PADDING = "".join(filter(str.isspace, map(chr, range(0x3001)))) + "\u200b\u200e\u200f\u2060\ufeff"
LABEL, VALUE = "long label", "long value"
"""The columns of a long series. No header is read as these, since they have a space."""
OTHER_WORDS = {
    "unit": "unitname unitid unitcode generator duid resource resourcename",
    "bus": "busnumber busid busno busname node",
    "element": "unit generator duid resource branch line",
    "branch": "line branchname",
    "mw": "quantity volume bandavail",
    "price": "bid priceband offerprice",
    "band": "segment tranche",
    "min_mw": "pmin",
    "max_mw": "pmax capacity",
    "x": "longitude lon",
    "y": "latitude lat",
}
VALUE_WORDS = "mw value load demand totaldemand totalload systemload availability available rating inflow"
SHARE_WORDS = "capacityfactor", "cf"
NUMBERED = re.compile(r"(?:band(?!avail)|block|segment|step)?(\D*)(\d{1,3})(\D*)")
UNIT_IN_NAME = re.compile(r"_(?:mwh?|mvar|hours|t)$")


class Match(IntEnum):
    """Of two headers for one column, the closer match has it."""

    MAPPED = 0
    EXACT = 1
    DRESSED = 2
    OTHER_WORD = 3


class Heading(NamedTuple):
    name: str
    match: Match
    unit: str = ""  # as stated
    band: int | None = None  # of mw1, price1, mw2, ...
    is_cumulative: bool = False
    time: TimeHeader | None = None


def column_name(cell: str) -> str:
    return "_".join(plain(cell).casefold().split())


def plain(cell: str) -> str:
    return " ".join(unicodedata.normalize("NFKC", cell).strip(PADDING + EXACT).split())


def letters(header: str) -> str:
    """Without what only parts words.

    >>> letters("No-Load Cost"), letters("1 - 23")
    ('noloadcost', '1-23')
    """
    return re.sub(r"(?<!\d)[-_.]+|[-_.]+(?!\d)", "", re.sub(r"_?-_?", "-", column_name(header)))


class Headers:
    """Those that a table may have."""

    def __init__(self, layout: Layout, dialect: Dialect) -> None:
        self._layout, self._dialect, self._seen = layout, dialect, dict[str, Heading | None]()
        self.mapped = {
            column_name(header): key
            for key, headers in dialect.columns.get(layout.name, {}).items()
            for header in ([headers] if isinstance(headers, str) else headers)
        }
        """By the user's header: its key in data.columns."""

    def is_exact(self, name: str) -> bool:
        return bool(self._layout[name]) or (self._layout.bus_columns and name.isdecimal())

    def read(self, cell: str) -> Heading | None:
        if cell not in self._seen:
            found = self.mapped_as(cell)
            self._seen[cell] = self._mapped(plain(cell), *found) if found else self.unmapped(cell)
        return self._seen[cell]

    def mapped_as(self, cell: str) -> tuple[str, int | None] | None:
        """The header as data.columns has it, which may be without its unit or the number of its band."""
        if not self.mapped:
            return None
        whole = plain(cell)[:200]
        # ENTSO-E puts the bidding zone after the unit.
        before_unit = [whole[: each.start()] for each in BRACKETS.finditer(whole) if parts_of(each[1])]
        for text in [cell, *(name for name, _ in without_unit(whole)), *before_unit]:
            name = column_name(text)
            if name in self.mapped:
                return name, None
            stem = name.rstrip("0123456789")
            if self._layout.bands and 0 < len(name) - len(stem) < 4 and stem.rstrip("_") in self.mapped:
                return stem.rstrip("_"), int(name[len(stem) :])
        return None

    def unmapped(self, cell: str) -> Heading | None:
        name, text = column_name(cell), plain(cell)[:200]
        if self.is_exact(name):
            is_time = self._layout["time"] and name in ("time", "period")
            return Heading(
                name, Match.EXACT, time=time_header(name) if is_time or self._is_dated(name) else None
            )
        if self._layout.bus_columns and (whole := re.fullmatch(r"(\d+)\.0", name)):
            return Heading(whole[1], Match.DRESSED)
        if name.startswith("#") or not re.search(r"[^\d.,:/_+-]", name):
            return None
        found = self._named(text, "")
        if not found and (found := self._of_time(text)):
            return found
        for base, unit in [] if found else without_unit(text):
            found = found or self._named(base, unit)
        return found

    def _mapped(self, text: str, name: str, band: int | None) -> Heading | None:
        """The user's header still tells its unit, its zone and whether it marks ends."""
        if not (heading := self.unmapped(self.mapped[name])):
            return None
        time, own = heading.time, time_header(text)
        if time:
            time = time._replace(written=text, part=own.part if time.part == "time" else time.part)
        return heading._replace(
            match=Match.MAPPED,
            unit=heading.unit or ("" if time or heading.name == LABEL else unit_within(text)),
            band=heading.band if band is None else band,
            is_cumulative=heading.is_cumulative or (heading.name == "mw" and "cumul" in name),
            time=time and time.with_that_of(time_header(f"time {text}")._replace(written=text)),
        )

    def _is_dated(self, name: str) -> bool:
        return bool((column := self._layout[name]) and column.unit == "date-time")

    def _of_time(self, text: str) -> Heading | None:
        if (
            not (self._layout["time"] or self._is_dated("start"))
            or not (said := time_header(text)).is_all_time
        ):
            return None
        name = "time" if self._layout["time"] else said.marks
        return Heading(name, Match.DRESSED, time=said) if name else None

    def _named(self, base: str, unit: str) -> Heading | None:
        layout, key = self._layout, letters(base)
        if not key and kind_of(unit) in ("MW", "MWh"):
            key = "mw"
        key, cumulative = re.subn(r"^cum(?:ulative|ul)?|cumulative$", "", key) if layout.bands else (key, 0)
        if layout.bands and unit.casefold() == "cumulative":
            unit, cumulative = "", 1
        if cumulative:
            found = self._named(key or "mw", unit)
            return found._replace(is_cumulative=True) if found and found.name == "mw" else None
        names = self._by_letters.get(key, [])
        if len(names) == 1 and not self._is_dated(names[0]):
            return Heading(names[0], Match.DRESSED, unit)
        if unit and (names := self._by_stem.get(key, [])):
            fitting = (name for name in names if (own := layout[name]) and conversion(unit, own.unit))
            return Heading(next(fitting, names[0]), Match.DRESSED, unit)
        if layout.bus_columns and (number := self._bus(base)):
            return Heading(number, Match.DRESSED, unit)
        if layout.bands and (match := NUMBERED.fullmatch(key)):
            found = self._named(match[1] + match[3], unit)
            return found._replace(band=int(match[2])) if found and found.name in layout.bands else None
        return self._by_other_word(key, unit)

    def _by_other_word(self, key: str, unit: str) -> Heading | None:
        layout = self._layout
        if label := layout.long_label:
            if key == label or key in OTHER_WORDS.get(label, "").split():
                return Heading(LABEL, Match.DRESSED if key == label else Match.OTHER_WORD)
            if key in (*VALUE_WORDS.split(), *SHARE_WORDS):
                match = Match.DRESSED if key == "mw" else Match.OTHER_WORD
                return Heading(VALUE, match, unit or SHARE * (key in SHARE_WORDS))
            return None
        # In other tables than those of bands, a quantity could be that which is out, or that which is left.
        own = (name for name in OTHER_WORDS if layout[name] and (name != "mw" or layout.bands))
        names = (name for name in own if key in OTHER_WORDS[name].split())
        return next((Heading(name, Match.OTHER_WORD, unit) for name in names), None)

    def _bus(self, text: str) -> str:
        try:
            number = text if text.isdecimal() else self._dialect.buses and self._dialect.buses.number(text)
        except Unknown:
            return ""
        return str(number or "")

    @cached_property
    def _by_letters(self) -> dict[str, list[str]]:
        names: dict[str, list[str]] = {}
        for name in dict.fromkeys(self._layout.names):
            names.setdefault(letters(name), []).append(name)
        return names

    @cached_property
    def _by_stem(self) -> dict[str, list[str]]:
        """`max_mw` and `max_mvar` are both under "max"."""
        names: dict[str, list[str]] = {}
        for name in filter(UNIT_IN_NAME.search, self._layout.names):
            names.setdefault(letters(UNIT_IN_NAME.sub("", name)), []).append(name)
        return names
