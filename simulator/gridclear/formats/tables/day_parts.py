"""A date beside an hour, a time or a period of the day, brought to one column of times."""

import re
from collections.abc import Callable, Mapping
from datetime import tzinfo
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from gridclear.arrays import Flags, Ints
from gridclear.formats import cells
from gridclear.formats.tables.clock_changes import readings
from gridclear.formats.tables.dialect import Marks
from gridclear.formats.tables.sheet import Sheet, as_text
from gridclear.formats.tables.time_columns import COUNT
from gridclear.formats.tables.time_headers import TimeHeader, time_header
from gridclear.formats.tables.written_times import DAY, HOUR, LOCAL, MINUTE, Refuse, Written, read_written

WITH_HOUR = r"(?i)^(?P<dated>.*\d),? (?P<hour>h[eb] ?\d\d?[*x]?)$"


class Joined(NamedTuple):
    written: Written
    marks: Marks | None = None  # if the form tells
    length: int | None = None  # of an interval, likewise


class DayParts:
    """`parts` has the cells of each by its role, such as `dated` or `hour`."""

    def __init__(
        self,
        sheet: Sheet,
        parts: Mapping[str, pa.Array],
        said: TimeHeader,
        zone: tzinfo,
        order: cells.DateOrder | None,
        refuse: Refuse,
    ) -> None:
        self._sheet, self._parts, self._said, self._zone = sheet, dict(parts), said, zone
        self._order, self._refuse, self._table = order, refuse, sheet.layout.name
        self._has_dates = "dated" in parts

    def joined(self) -> Joined:
        parts = self._parts
        if "year" in parts:
            parts["dated"] = _with(parts["year"], parts["month"], parts["dated"], between="-")
        elif "dated" not in parts:
            parts["dated"] = self._first_day()
        elif len(parts["dated"]) and re.fullmatch(WITH_HOUR, parts["dated"][0].as_py()):
            together = parts["dated"]
            for role, group in ("dated", r"\1"), ("hour", r"\2"):
                parts[role] = pc.replace_substring_regex(together, WITH_HOUR, group)
        if not parts.keys() & {"clock", "hour", "period"}:
            return self._by_the_clock(parts["dated"])
        days = self._read(parts["dated"], with_zone=False)
        if not days.is_read.all():
            return Joined(days)
        is_elsewhere = (days.offset != LOCAL) & (days.offset != days.clock - self._days(days)[0])
        cause = f"the UTC offset of this date is not that of {self._zone}."
        self._stop_at(is_elsewhere, lambda _: cause, "Set time.zone to the place whose time it is.")
        days = days._replace(offset=np.full_like(days.offset, LOCAL))
        if "clock" in parts and not parts.keys() & {"period", "minute"}:
            dates = as_text(pa.array((days.clock // DAY).astype("datetime64[D]")))
            is_empty = pc.equal(parts["clock"], "")  # which must not pass for midnight
            return self._by_the_clock(pc.if_else(is_empty, _text(""), _with(dates, parts["clock"])))
        if "clock" in parts:
            parts["hour"] = pc.replace_substring_regex(parts["clock"], "(?::00)+$", "")
        return self._hours(days) if "hour" in parts else self._periods(days)

    def _by_the_clock(self, texts: pa.Array) -> Joined:
        written, said = self._read(texts), self._said
        is_hourly = said.part == "hour" and "half" not in said.words and not (written.clock % HOUR).any()
        return Joined(written, length=HOUR if is_hourly else None)

    def _read(self, texts: pa.Array, with_zone: bool = True) -> Written:
        if with_zone and "zone" in self._parts:
            texts = pc.utf8_rtrim(_with(texts, self._parts["zone"]), " ")
        return read_written(texts, self._sheet.dialect.zone, self._order, self._refuse)

    def _first_day(self) -> pa.Array:
        sheet, day = self._sheet, self._sheet.dialect.first_day
        for header in (
            each for each in sheet.header if "date" in time_header(each).words and each != self._said.written
        ):
            cause = f"{self._said.written[:40]!r} gives no date, and {header[:40]!r} is not read."
            sheet.stop(
                sheet.lines[0], cause, f"Do not ignore it; or map it in data.columns.{self._table}.date."
            )
        first = self._parts["hour"][0].as_py() if "hour" in self._parts else ""
        if day is None or (first.isdecimal() and self._said.part != "hour"):  # which may count anything
            fix = "Write times as 2026-01-31 14:30 or add a column of dates. Or for hours, set time.start."
            sheet.stop(sheet.lines[0], f"{self._said.written[:40]!r} gives no date.", fix)
        sheet.note(f"its times have no date, and are counted from {day}, when the run starts.")
        return pa.repeat(_text(str(day)), len(next(iter(self._parts.values()))))

    def _counts(self, role: str) -> tuple[Ints, Flags, set[str]]:
        """Each row's number and whether it is marked as repeated, and the words that stand before them."""
        encoded = self._parts[role].dictionary_encode()
        texts, of_row = encoded.dictionary.to_pylist(), encoded.indices.to_numpy()
        found = list(map(COUNT.fullmatch, texts))
        is_wrong = np.array([each is None for each in found])[of_row]
        self._stop_at(
            is_wrong,
            lambda row: f"{texts[of_row[row]][:40]!r} is not the number of the {role}.",
            "Correct it.",
        )
        counts = list(filter(None, found))
        again = [(each["again"] or "a").casefold() != "a" for each in counts]
        words = {re.sub(r"our[ _]?|nding|eginning", "", (each["word"] or "").casefold()) for each in counts}
        return np.array([int(each["number"]) for each in counts])[of_row], np.array(again)[of_row], words

    def _stop_at(self, wrong: Flags, cause: Callable[[int], str], fix: str) -> None:
        for row in np.flatnonzero(wrong).tolist():
            self._refuse(row, cause(row), fix)
        if wrong.any():
            self._sheet.problems.raise_any()

    def _hours(self, days: Written) -> Joined:
        hour, again, words = self._counts("hour")
        if "half" in self._said.words and hour.max() < 100:
            self._parts["period"] = self._parts["hour"]
            return self._periods(days)
        if self._has_dates:
            if hour.max() >= 100 and (hour % 100 < 60).all():
                return self._four_digit_times(days, hour)
            self._stop_at(hour > 25, lambda row: f"a day has no hour {hour[row]}.", "Correct it.")
        marks = self._marks(hour, words)
        into_hour, length = self._part_of_hour()
        written = self._starts_of_hours(days, hour, again, marks)
        written = written._replace(clock=written.clock + into_hour)
        if "minute" in self._parts:
            return Joined(self._in_stated_zone(written), "start" if marks == "end" else None)
        if marks == "end":
            written = written._replace(clock=written.clock + length)
        return Joined(self._in_stated_zone(written), marks, length)

    def _four_digit_times(self, days: Written, hhmm: Ints) -> Joined:
        """Such as 0130."""
        self._stop_at(hhmm > 2400, lambda row: f"{hhmm[row]} is no time of day.", "Write it as 14:30.")
        clock = days.clock + hhmm // 100 * HOUR + hhmm % 100 * MINUTE
        return Joined(self._in_stated_zone(days._replace(clock=clock, has_hour_24=2400 in hhmm)))

    def _part_of_hour(self) -> tuple[Ints | int, int]:
        """How far into its hour a column of intervals or minutes puts each row, and a row's length."""
        if "period" in self._parts:
            period = self._counts("period")[0]
            length = self._stated_length() or HOUR // max(int(period.max()), 1)
            is_outside = (period < 1) | (period * length > HOUR) | (length % MINUTE > 0)
            fix = f"Number them from 1, and give their length in data.period_minutes.{self._table}."
            self._stop_at(is_outside, lambda row: f"interval {period[row]} does not fit in its hour.", fix)
            self._sheet.note(f"each interval is read as {length // MINUTE} minutes of its hour.")
            return (period - 1) * length, length
        if "minute" in self._parts:
            into_hour = self._counts("minute")[0] * MINUTE
            self._stop_at(into_hour >= HOUR, lambda _: "the minute is 60 or more.", "Count minutes from 0.")
            return into_hour, HOUR
        return 0, HOUR

    def _starts_of_hours(self, days: Written, hour: Ints, again: Flags, marks: Marks) -> Written:
        """Hours that are counted on from midnight keep its UTC offset. The others follow the clock."""
        start = hour - 1 if marks == "end" else hour
        midnight, day_length = self._days(days)
        is_counted = np.ones(len(hour), bool)
        if self._has_dates:
            is_counted = self._counts_on(days.clock, start, day_length)
        # By the clock, an hour 25 repeats the last ordinary hour above it.
        is_25th = (start == 24) & ~is_counted
        self._stop_at(
            is_25th & (day_length <= DAY),
            lambda row: f"this day has no hour {hour[row]} in {self._zone}.",
            "Set time.zone to the place whose time it is.",
        )
        ordinary_row = np.maximum.accumulate(np.where(is_25th, 0, np.arange(len(start))))
        return days._replace(
            clock=days.clock + start[ordinary_row] * HOUR,
            offset=np.where(is_counted, days.clock - midnight, LOCAL),
            again=again | is_25th,
        )

    def _in_stated_zone(self, written: Written) -> Written:
        if "zone" not in self._parts:
            return written
        dates = pc.cast(pa.array(written.clock, pa.timestamp("us")), pa.large_string())
        return written._replace(offset=self._read(dates).offset)

    def _marks(self, hour: Ints, words: set[str]) -> Marks:
        """Hours 1 to 24 can only be marked by their ends."""
        said = self._said.marks or ("end" if "he" in words else "start" if "hb" in words else None)
        if "minute" in self._parts and not said and hour.min() == 0:
            return "start"
        if not said and hour.min() > 0 and hour.max() >= 24:
            said = "end"
        if marks := said or self._sheet.dialect.marks_of(self._table) or (hour.min() == 0 and "start"):
            return marks
        cause = f"hour {hour[0]} could be the one that starts at {hour[0]}:00, or the one that ends then."
        self._sheet.stop(self._sheet.lines[0], cause, 'Set data.time_marks to "start" or "end".')

    def _days(self, days: Written) -> tuple[Ints, Ints]:
        """When each row's day begins, and how long it is."""
        midnight, next_midnight = (readings(days.clock + each, self._zone)[0] for each in (0, DAY))
        return midnight, next_midnight - midnight

    def _counts_on(self, day: Ints, start: Ints, day_length: Ints) -> Flags:
        """On the day of a change, hours run 1 to 23 or 1 to 25, or else they follow the clock."""
        is_counted, changed = np.zeros(len(day), bool), np.flatnonzero(day_length != DAY)
        for rows in (changed[day[changed] == each] for each in np.unique(day[changed])):
            own, hours = start[rows], day_length[rows[0]] / HOUR
            if hours < 24:
                is_counted[rows] = own.max() < hours and self._has_both(day[rows], own)
            else:
                is_repeated = np.less(*readings(day[rows] + np.roll(own, 1) * HOUR, self._zone))
                is_counted[rows] = 24 in own and not (is_repeated & (own == 24)).any()
            if is_counted[rows[0]]:
                self._sheet.note("on the day of a clock change, hours are counted on from midnight.")
            if is_counted[rows[0]] and hours > 24 and "opr" in self._said.words:
                self._sheet.warn(
                    "hour 25 is read as the day's last, but in CAISO's reports it can be the repeated one. "
                    "If so, put its rows right after those of hour 2, or keep the file's times in GMT."
                )
        return is_counted

    def _has_both(self, day: Ints, start: Ints) -> bool:
        """Whether two hours would end at one instant, if they followed the clock."""
        ends = readings(np.union1d(day, day + (start + 1) * HOUR), self._zone, are_ends=True)[0]
        return len(np.unique(ends)) < len(ends)

    def _stated_length(self) -> int:
        return round(self._sheet.dialect.period_minutes.get(self._table, 0) * MINUTE)

    def _periods(self, days: Written) -> Joined:
        """They are counted on from midnight, so a day may have 46 or 50 half hours."""
        period, (midnight, day_length) = self._counts("period")[0], self._days(days)
        key, dialect = f"data.period_minutes.{self._table}", self._sheet.dialect
        if not (length := self._stated_length()):
            length, why = _length_shown(days.clock, period, day_length), "as they fill a day"
            if not length and self._said.is_trading:
                length, why = round(dialect.trading_minutes * MINUTE), "the run's trading period"
            elif not length:
                length, why = round(dialect.dispatch_minutes * MINUTE), "the run's dispatch period"
            self._sheet.note(
                f"a period of the day is read as {length / MINUTE:g} minutes, {why}; {key} sets another."
            )
        self._stop_at(
            (period < 1) | (period * length > day_length),
            lambda row: (
                f"this day has no period {period[row]} of {length / MINUTE:g} minutes in {self._zone}."
            ),
            f"Number each day's periods from 1, and check {key} and time.zone.",
        )
        clock = days.clock + (period - 1) * length
        return Joined(days._replace(clock=clock, offset=days.clock - midnight), "start", length)


def _length_shown(day: Ints, period: Ints, day_length: Ints) -> int:
    """That with which a day's periods, all there from 1, fill it and divide an hour; or else 0."""
    _, first, of_row = np.unique(day, return_index=True, return_inverse=True)
    pairs = np.unique(of_row * 10_000 + period)
    count, last = np.bincount(pairs // 10_000), np.zeros(len(first), np.int64)
    np.maximum.at(last, of_row, period)
    length, left = np.divmod(day_length[first], count)
    fills = (count == last) & (left == 0) & (length % MINUTE == 0) & (HOUR % length == 0)
    return int(length[fills].min()) if fills.any() else 0


def _text(text: str) -> pa.Scalar:
    return pa.scalar(text, pa.large_string())


def _with(*columns: pa.Array, between: str = " ") -> pa.Array:
    return pc.binary_join_element_wise(*columns, _text(between))
