"""A column of times as it is written: what the clock shows, and what the cell says about that clock."""

import re
from collections.abc import Callable, Iterable
from contextlib import suppress
from datetime import datetime, timedelta
from itertools import groupby
from typing import NamedTuple
from zoneinfo import ZoneInfo, available_timezones

import numpy as np
import pyarrow as pa

from gridclear.arrays import Flags, Ints
from gridclear.formats import cells
from gridclear.formats.tables.zones import ABBREVIATION, zone_named

Refuse = Callable[[int, str, str], None]  # a row, the cause and the fix
MICROSECOND, NAIVE_EPOCH = timedelta(microseconds=1), datetime(1970, 1, 1)
MINUTE, HOUR, DAY = 60 * 10**6, 3600 * 10**6, 86_400 * 10**6
LOCAL = np.iinfo(np.int64).min  # in place of a UTC offset
BARE_TIME = re.compile(r"[\d./-]{6,10} [\d:]+")
SPAN = re.compile(
    r"(.*\d.*?)(?: - | to | ?[\u2013\u2014~] ?|(?<=:\d\d)Z?[/-](?=\d{4}-|\d\d?[./]\d\d?[./]))(.*\d.*)"
)
SPAN_OR_OFFSET = re.compile(
    r"(?P<mark>[ T])(?P<start>\d\d?)(?::(?P<start_minute>\d\d))? ?-(?P<end>\d\d?)(?::(?P<end_minute>\d\d))?$"
)
ZONE = re.compile(rf"(?<=[\dmM])(?: ?\(((?:UTC|GMT)[-+\d:]*|{ABBREVIATION})\)| ({ABBREVIATION}))$")
AGAIN = re.compile(r"(?i)(?<=:\d\d)(?: ?\*| dst|x)$")
"""How operators mark the second pass through a repeated hour."""
MOST_CHANGES = 100  # of offset that are looked at; spans show themselves in the first few


class Written(NamedTuple):
    """Arrays are by row. Times are in microseconds."""

    clock: Ints  # since 1970 on that clock
    offset: Ints  # from UTC, or LOCAL
    again: Flags
    is_read: Flags
    are_spans: bool
    has_hour_24: bool


def read_written(column: pa.Array, zone: ZoneInfo, order: cells.DateOrder | None, refuse: Refuse) -> Written:
    encoded = column.dictionary_encode()
    given, of_row = encoded.dictionary.to_pylist(), encoded.indices.to_numpy()
    first_row = np.unique(of_row, return_index=True)[1]
    texts, labels, again, are_spans = zip(*map(_taken_apart, given), strict=True)
    is_set, order, is_span = order is not None, order or _order_of_starts(texts), any(are_spans)
    if (index := _first_span(texts, order, zone)) is not None:
        if is_span := _follow_on(texts):
            texts = tuple(SPAN_OR_OFFSET.sub(_start_of_span, text) for text in texts)
        else:
            cause = f"{texts[index][:40]!r} could end in a UTC offset, or be a span of time."
            offset_fix = (
                "Else set time.zone to a zone with that offset, or add seconds, as in 08:00:00-09:00."
            )
            refuse(first_row[index], cause, f"{cells.SPAN_FIX} {offset_fix}")
    clock, offset, is_read = (
        np.zeros(len(texts), np.int64),
        np.full(len(texts), LOCAL),
        np.ones(len(texts), bool),
    )
    for index, (text, label) in enumerate(zip(texts, labels, strict=True)):
        try:
            time = cells.date_time(text, order)
            if label and not time.tzinfo:
                time = time.replace(tzinfo=zone_named(label, time.year, zone))
            cells.check_range(time)
        except ValueError as error:
            is_read[index] = False
            refuse(first_row[index], *why_no_time(error, given[index], order if is_set else None))
            continue
        clock[index] = (time.replace(tzinfo=None) - NAIVE_EPOCH) // MICROSECOND
        if time.tzinfo:
            offset[index] = (time.utcoffset() or timedelta()) // MICROSECOND
    has_hour_24 = any(re.search(r"[ T]24:00", texts[index]) for index in np.flatnonzero(clock % DAY == 0))
    return Written(
        clock[of_row], offset[of_row], np.array(again)[of_row], is_read[of_row], is_span, has_hour_24
    )


def why_no_time(error: ValueError, text: str, set_order: cells.DateOrder | None) -> tuple[str, str]:
    if isinstance(error, cells.Ambiguous):
        return error.args[0], error.args[1]
    cause = f"{text[:40]!r} is not a date and time." if text else "the cell for the time is empty."
    fix = "Write it as 2026-01-31 14:30."
    if text[:5].isdecimal():
        fix += " If it is a spreadsheet's count of days, format it as a date."
    if set_order and cells.date_order_shown(text) not in (None, set_order):
        fix += f' Or change data.date_order, which is "{set_order}".'
    return cause, fix


def order_shown(texts: Iterable[str]) -> cells.DateOrder | None:
    return _order_of_starts(_taken_apart(text)[0] for text in texts)


def _order_of_starts(texts: Iterable[str]) -> cells.DateOrder | None:
    one_a_day = {
        text.rpartition(" ")[0] or text if BARE_TIME.fullmatch(text) else text: text for text in texts
    }
    shown = set(map(cells.date_order_shown, one_a_day.values())) - {None}
    return shown.pop() if len(shown) == 1 else None


def _taken_apart(text: str) -> tuple[str, str, bool, bool]:
    """The time, its zone's name, whether it is marked as repeated, and whether it starts a span."""
    if BARE_TIME.fullmatch(text) or cells.ISO.fullmatch(text) or len(text) > 100:
        return text, "", False, False
    start, end = text, ""
    if span := SPAN.fullmatch(text):
        has_clock, has_date = re.search(r"[ T:]\d\d?\b", span[1]), re.search(r"\d[-/.]\w+[-/.]\d", span[2])
        shares_half_day = re.search(r"(?i)[ap]\.?m", span[2]) and not re.search(r"(?i)[ap]\.?m", span[1])
        if (has_clock or has_date) and not shares_half_day:
            start = re.sub(r"( \d\d?)$", r"\1:00", span[1]) if not has_date else span[1]
            start, end = (
                start + ("Z" if text.startswith("Z", len(span[1])) else ""),
                " " if has_date else span[2],
            )
    start, again = AGAIN.subn("", start)
    zone = ZONE.search(start)
    if zone:
        start = start[: zone.start()]
    zone = zone or ZONE.search(end)
    return start, zone[1] or zone[2] if zone else "", bool(again), bool(end)


def _start_of_span(span: re.Match[str]) -> str:
    return f"{span['mark']}{span['start']:0>2}:{span['start_minute'] or '00'}"


def _follow_on(texts: Iterable[str]) -> bool:
    """Whether most end when another starts."""
    found = [match for text in texts if (match := SPAN_OR_OFFSET.search(text))]
    spans = {(_minutes(match, "start"), _minutes(match, "end") % 1440) for match in found}
    starts = {start for start, _ in spans}
    return 2 * sum(end in starts and end != start for start, end in spans) >= len(spans)


def _first_span(texts: tuple[str, ...], order: cells.DateOrder | None, zone: ZoneInfo) -> int | None:
    """Where a span such as 08:00-09:00 could pass for a UTC offset, which only a change of clocks alters."""
    found = [
        (index, match) for index, text in enumerate(texts) if (match := SPAN_OR_OFFSET.search(text[-14:]))
    ]
    runs = [list(run) for _, run in groupby(found, lambda each: _minutes(each[1], "end"))]
    times = []
    for index, _ in (each for run in runs[:MOST_CHANGES] for each in (run[0], run[-1])):
        with suppress(ValueError, OverflowError):  # it is refused as no time
            times.append(cells.date_time(texts[index], order))
    if not runs or (times and _has_offsets(zone, times)):
        return None
    if len(runs) > 1:
        is_span = not times or not any(_has_offsets(ZoneInfo(name), times) for name in available_timezones())
    else:
        first, starts = found[0][1], {_minutes(match, "start") for _, match in found}
        is_span = first["mark"] == " " and len(starts) == 1 and min(starts) < _minutes(first, "end")
    return found[0][0] if is_span else None


def _minutes(span: re.Match[str], side: str) -> int:
    return 60 * int(span[side]) + int(span[f"{side}_minute"] or 0)


def _has_offsets(zone: ZoneInfo, times: list[datetime]) -> bool:
    with suppress(OverflowError):
        return all(not time.tzinfo or time.utcoffset() == time.astimezone(zone).utcoffset() for time in times)
    return False
