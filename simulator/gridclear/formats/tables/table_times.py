"""A table's column of times."""

import re
from collections.abc import Callable, Hashable, Iterable
from contextlib import suppress
from datetime import datetime
from itertools import groupby
from zoneinfo import ZoneInfo, available_timezones

import numpy as np
import pyarrow as pa

from gridclear.arrays import Flags, Ints
from gridclear.formats import cells

Series = Iterable[Hashable]  # a label for each row
Refuse = Callable[[int, str, str], None]  # a row, the cause and the fix
SPAN = re.compile(
    r"(?P<mark>[ T])(?P<start>\d\d?)(?::(?P<start_minute>\d\d))? ?-(?P<end>\d\d?)(?::(?P<end_minute>\d\d))?$"
)
MOST_CHANGES = 100  # of offset that are looked at; spans show themselves in the first few


def read_times(
    column: pa.Array, zone: ZoneInfo, order: cells.DateOrder | None, in_order: bool, refuse: Refuse
) -> tuple[Ints, Ints]:
    """Microseconds since 1970 in UTC: the earlier and the later reading, which differ in a repeated hour."""
    encoded = column.dictionary_encode()
    texts, of_row = encoded.dictionary.to_pylist(), encoded.indices.to_numpy()
    is_set, order = order is not None, order or order_shown(texts)
    stamps, first_row = np.zeros((2, len(texts)), np.int64), np.unique(of_row, return_index=True)[1]
    if (index := _first_span(texts, order, zone)) is not None:
        cause = f"{texts[index][:40]!r} could end in a UTC offset, or be a span of time."
        offset_fix = "Else set time.zone to a zone with that offset, or add seconds, as in 08:00:00-09:00."
        refuse(first_row[index], cause, f"{cells.SPAN_FIX} {offset_fix}")
    for index, text in enumerate(texts):
        try:
            time = cells.date_time(text, order)
            for fold in (0, 1) if in_order else (None,):
                stamps[fold:, index] = round(cells.instant(time, zone, fold).timestamp() * 1e6)
        except cells.Ambiguous as error:
            cause, fix = error.args
            refuse(
                first_row[index],
                cause,
                fix + (' Or set data.repeated_hour = "in-order".' if "twice" in cause else ""),
            )
        except ValueError:
            cause = f"{text[:40]!r} is not a date and time." if text else "the cell for the time is empty."
            serial = (
                " If it is a spreadsheet's count of days, format it as a date."
                if text[:5].isdecimal()
                else ""
            )
            setting = f' Or change data.date_order, which is "{order}".'
            is_against = is_set and cells.date_order_shown(text) not in (None, order)
            refuse(first_row[index], cause, "Write it as 2026-01-31 14:30." + serial + setting * is_against)
    return stamps[0, of_row], stamps[1, of_row]


def _first_span(texts: list[str], order: cells.DateOrder | None, zone: ZoneInfo) -> int | None:
    """Where a span such as 08:00-09:00 could pass for a UTC offset, which only a change of clocks alters."""
    found = [(index, match) for index, text in enumerate(texts) if (match := SPAN.search(text[-14:]))]
    runs = [list(run) for _, run in groupby(found, lambda each: _minutes(each[1], "end"))]
    times = []
    for index, _ in (each for run in runs[:MOST_CHANGES] for each in (run[0], run[-1])):
        with suppress(ValueError, OverflowError):  # it is refused as no time
            times.append(cells.date_time(texts[index], order))
    if _has_offsets(zone, times):
        return None
    if len(runs) > 1:
        is_span = not any(_has_offsets(ZoneInfo(name), times) for name in available_timezones())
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


def order_shown(texts: Iterable[str]) -> cells.DateOrder | None:
    shown = set(map(cells.date_order_shown, texts)) - {None}
    return shown.pop() if len(shown) == 1 else None


def by_row_order(
    earlier: Ints, later: Ints, series: Series | None, one_row_each: bool, refuse: Refuse
) -> Ints:
    """A repeated hour's second pass starts where the times of a series step back."""
    twice = earlier != later
    if not twice.any():
        return earlier
    numbers: dict[Hashable, int] = {}
    label = np.array(
        [
            numbers.setdefault(each, len(numbers))
            for each in ([0] * len(earlier) if series is None else series)
        ]
    )
    by_label, stamps = np.argsort(label, kind="stable"), earlier.copy()
    for rows in np.split(by_label, np.flatnonzero(np.diff(label[by_label])) + 1):
        if not twice[rows].any():
            continue
        for place in np.flatnonzero(twice[rows[1:]]):
            before, row = rows[place : place + 2]
            if stamps[row] < stamps[before] + one_row_each:
                stamps[row] = later[row]
        for row in _unsettled(rows, stamps, earlier, twice, one_row_each)[:1]:
            refuse(
                row,
                "the order of the rows does not tell which of a repeated hour this is.",
                "Add UTC offsets, as in 2026-04-05T02:00+13:00.",
            )
    return stamps


def _unsettled(rows: Ints, stamps: Ints, earlier: Ints, twice: Flags, one_row_each: bool) -> Ints:
    repeated = rows[twice[rows]]
    if (np.diff(stamps[rows]) < 0).any():
        return repeated
    if one_row_each:
        return repeated[:0]
    # Rows at one time may be those of both passes, unless the times step back that day.
    stepped_back = stamps[repeated][stamps[repeated] != earlier[repeated]]
    shared = repeated[1:][np.diff(stamps[repeated]) == 0]
    day = 86_400_000_000
    return np.array([row for row in shared if not (np.abs(stepped_back - stamps[row]) < day).any()], np.int64)
