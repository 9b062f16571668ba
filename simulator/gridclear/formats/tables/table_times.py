"""A table's times, from its columns to instants."""

import re
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace
from datetime import tzinfo
from functools import reduce

import numpy as np
import pyarrow as pa

from gridclear.arrays import Flags, Ints
from gridclear.errors import InputError, Problems
from gridclear.formats import cells
from gridclear.formats.tables.clock_changes import Series, by_row_order, readings, series_numbers
from gridclear.formats.tables.day_parts import DayParts
from gridclear.formats.tables.headers import LABEL
from gridclear.formats.tables.interval_marks import AEMO_ENDS, marks_of, starts_of
from gridclear.formats.tables.measures import BRACKETS
from gridclear.formats.tables.numbers import MISSING
from gridclear.formats.tables.sheet import Sheet, as_text, matches
from gridclear.formats.tables.time_columns import part_name
from gridclear.formats.tables.time_headers import TimeHeader, time_header
from gridclear.formats.tables.written_times import LOCAL, MICROSECOND, NAIVE_EPOCH, Refuse, Written
from gridclear.formats.tables.zones import NEM_TIME, is_in_nem, zone_of_header

ROLES = "clock", "hour", "period", "minute", "year", "month", "zone", "again"
UTC_IN_CAPTION = re.compile(r"\b(?:UTC|GMT)\b")
YES = r"^(?:y|yes|true|t|1)$"


class Times:
    """Of one column, with those beside it that give its hour or its zone. `parts` has each by its role."""

    def __init__(
        self,
        sheet: Sheet,
        column: str,
        parts: Mapping[str, pa.Array],
        order: cells.DateOrder | None,
        refuse: Refuse,
    ) -> None:
        self._sheet, self._column, self._refuse = sheet, column, refuse
        parts = {role: as_text(each) for role, each in parts.items()}
        self._said = said = _said(sheet, column)
        self._zone = _zone_of(sheet, column, said, is_one_column=len(parts) == 1)
        self._joined = DayParts(sheet, parts, said, self._zone, order, refuse).joined()
        self._again = self._joined.written.again | (
            matches(parts["again"], YES) if "again" in parts else False
        )
        self._is_plain = said.written == column and len(parts) == 1 and not self._joined.written.are_spans

    def are_skipped(self) -> Flags:
        """By row: its time is one that the clocks jump over, or the first after that."""
        written = self._joined.written
        jumps = [np.greater(*readings(written.clock - before, self._zone)) for before in (0, 1)]
        skipped: Flags = (jumps[0] | jumps[1]) & (written.offset == LOCAL) & written.is_read
        return skipped

    def instants(self, series: Series | None, one_row_each: bool, may_use_order: bool = True) -> Ints:
        """When each row starts to hold, in microseconds since 1970 in UTC."""
        sheet, written, marks = self._sheet, self._joined.written, "start"
        if not written.is_read.all():
            return written.clock
        labels = series_numbers(series, len(written.clock))
        if self._column == "time":
            marks, written = marks_of(sheet, self._joined, self._said, labels)
        elif self._joined.length and self._joined.marks:  # an outage from one hour to another takes in both
            is_end = self._joined.marks == "end"
            written = written._replace(
                clock=written.clock + self._joined.length * ((self._column == "end") - is_end)
            )
        earlier, later = readings(written.clock, self._zone, are_ends=marks == "end")
        is_local = written.offset == LOCAL
        if is_local.all() and not self._said.zone:
            self._doubt_the_zone()
        stated = written.clock - np.where(is_local, 0, written.offset)
        earlier, later = np.where(is_local, earlier, stated), np.where(is_local, later, stated)
        is_skipped = earlier > later
        if self._again.any():
            # Some flag the second pass, and others all of summer time.
            means_summer = (self._again & (earlier == later) & is_local).any()
            earlier = later = np.where(self._again != means_summer, later, earlier)
        # Operators publish their days in order. A plain column of times may have been sorted since.
        is_ordered = sheet.dialect.repeated_hour == "in-order" or not self._is_plain or marks == "end"
        in_order = may_use_order and is_ordered
        self._refuse_unclear(written, is_skipped | ((earlier < later) & (not in_order)), may_use_order)
        if in_order and (earlier < later).any():
            if sheet.dialect.repeated_hour != "in-order":
                sheet.note("the order of the rows tells the two passes through a repeated hour apart.")
            earlier = by_row_order(earlier, np.maximum(earlier, later), labels, one_row_each, self._refuse)
        return starts_of(sheet, earlier, self._joined.length) if marks == "end" else earlier

    def _doubt_the_zone(self) -> None:
        sheet, read_as = self._sheet, f"its {self._column} is read as the clock time in {self._zone}"
        fix = f'If it is not, put its zone in the header, as in "{self._column} (UTC)".'
        in_caption = UTC_IN_CAPTION.search(" ".join(sheet.captions))
        if in_caption and str(self._zone) != "UTC":
            sheet.warn(f"{read_as}, but the text round the table says {in_caption[0]}. {fix}")
        elif unread := " ".join(self._said.unread)[:40]:
            tell = sheet.warn if BRACKETS.search(self._said.written) else sheet.note
            tell(f"{read_as}, as {unread!r} in its header is no known zone. {fix}")

    def _refuse_unclear(self, written: Written, unclear: Flags, may_use_order: bool) -> None:
        rows = np.flatnonzero(unclear)
        for row in np.sort(rows[np.unique(written.clock[rows], return_index=True)[1]]).tolist():
            try:
                cells.instant(NAIVE_EPOCH + int(written.clock[row]) * MICROSECOND, self._zone)
            except cells.Ambiguous as error:
                cause, fix = error.args
                order_fix = ' Or set data.repeated_hour = "in-order".'
                self._refuse(row, cause, fix + order_fix * (may_use_order and "twice" in cause))


def _zone_of(sheet: Sheet, column: str, said: TimeHeader, is_one_column: bool) -> tzinfo:
    own = sheet.dialect.zone
    if said.zone:
        label, why = said.zone, f"the header says {said.zone}"
    elif said.words >= AEMO_ENDS and is_one_column and is_in_nem(own):
        label, why = NEM_TIME, "AEMO's market time has no summer time"
    else:
        return own
    try:
        zone = zone_of_header(label, own)
    except cells.Ambiguous as error:
        sheet.stop(sheet.header_line, *error.args)
    sheet.note(f"its {column} is read in {zone}, as {why}.")
    return zone


def _said(sheet: Sheet, column: str) -> TimeHeader:
    """By the headers of all its parts. That of the finest part comes first."""
    by_role = {
        name.partition(" ")[2]: each.time
        for name, each in sheet.headings.items()
        if name.split(" ")[0] == column
    }
    headers = [each for role in ("hour", "clock", "period", "") if (each := by_role.get(role))]
    said = reduce(TimeHeader.with_that_of, headers or [time_header(column)])
    return said


def parts_of_time(column: str, columns: Mapping[str, pa.Array]) -> dict[str, pa.Array]:
    """By role: the column's cells, and those of any beside it that give its hour or its zone."""
    names = {"dated": column} | {role: part_name(column, role) for role in ROLES}
    return {role: columns[name] for role, name in names.items() if name in columns}


def drop_skipped_hour(sheet: Sheet) -> None:
    """Some operators keep an empty row for the hour that a clock change skips."""
    is_empty, parts = np.ones(len(sheet.lines), bool), parts_of_time("time", sheet.columns)
    for name, values in sheet.columns.items():
        if is_empty.any() and name != LABEL and not sheet.headings[name].time:
            is_empty &= matches(values, MISSING)
    if not parts or not is_empty.any() or is_empty.all():
        return
    unheard = replace(sheet, problems=Problems(), notes=[])
    with suppress(InputError):  # it is reported when the times are read
        is_empty &= Times(unheard, "time", parts, sheet.dialect.date_order, lambda *_: None).are_skipped()
        if is_empty.any():
            sheet.note(
                f"line {sheet.lines[int(is_empty.argmax())]} is empty, and left out as a skipped hour."
            )
            sheet.keep_rows(np.flatnonzero(~is_empty))
