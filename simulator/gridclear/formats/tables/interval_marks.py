"""Whether a table's times mark the starts of their intervals or the ends, and from ends to starts."""

import re

import numpy as np

from gridclear.arrays import Flags, Ints
from gridclear.formats.tables.day_parts import Joined
from gridclear.formats.tables.dialect import Marks
from gridclear.formats.tables.sheet import Sheet
from gridclear.formats.tables.time_headers import TimeHeader
from gridclear.formats.tables.written_times import DAY, HOUR, MINUTE, Written

AEMO_ENDS = frozenset({"settlement", "date"})  # SETTLEMENTDATE is when the interval ends
ENDING_IN_CAPTION = re.compile(r"(?i)\b(?:hour|interval|period)[- ]end(?:ing|ed)?\b")
KEY = "data.time_marks"


def marks_of(sheet: Sheet, joined: Joined, said: TimeHeader, series: Ints) -> tuple[Marks, Written]:
    """The form and the header come first, then the scenario's key, and last what the times look like."""
    written, table = joined.written, sheet.layout.name
    key = sheet.dialect.marks_of(table)
    marks = "start" if written.are_spans else joined.marks or said.marks
    is_hour_24 = _is_hour_24(written.clock, series)
    as_ends = written.clock + DAY * is_hour_24
    has_hours = bool((written.clock % DAY).any())
    # The key of all tables is for series. A day, or the time from which an offer holds, is not an end.
    is_series = has_hours if sheet.layout.long_label else _begins_as_ends_do(as_ends)
    if not marks and key == "end" and table not in sheet.dialect.time_marks and not is_series:
        sheet.note(f'its times are read as starts; {KEY}.{table} = "end" would make them ends.')
        key = "start"
    marks = marks or key
    if not marks:
        is_shown = (is_hour_24.any() or written.has_hour_24) and _begins_as_ends_do(as_ends)
        marks = "end" if is_shown or (said.words >= AEMO_ENDS and has_hours) else "start"
        is_said = ENDING_IN_CAPTION.search(" ".join(sheet.captions))
        if marks == "start" and sheet.layout.long_label and (is_said or _look_like_ends(written)):
            sheet.warn(
                "its times look like the ends of intervals, but are read as their starts. "
                f'Set {KEY} to "end", or else to "start".'
            )
    if written.are_spans:
        sheet.note("each span of time is read by its start.")
    if marks == "end":
        told = joined.marks or said.marks or key
        sheet.note(
            "its times are read as the ends of their intervals"
            + ("." if told else f"; {KEY} overrules that.")
        )
        if is_hour_24.any():
            sheet.note("00:00 after the last interval of a date is read as 24:00.")
            written = written._replace(clock=as_ends)
    return marks, written


def _begins_as_ends_do(clock: Ints) -> bool:
    """One step after midnight, with steps of an hour at most."""
    times = np.unique(clock)[:2]
    return len(times) == 2 and bool(times[0] % DAY == times[1] - times[0] <= HOUR)


def _look_like_ends(written: Written) -> bool:
    """Also where a trading day starts at another hour, as with 04:05 to 04:00."""
    times = np.unique(written.clock)
    fills_hours = len(times) > 2 and times[0] % HOUR == times[1] - times[0] and times[-1] % HOUR == 0
    return bool(fills_hours or (written.has_hour_24 and times[0] % DAY)) or _begins_as_ends_do(times)


def _is_hour_24(clock: Ints, series: Ints) -> Flags:
    """Rows at 00:00 that come in their series where 24:00 of their date would."""
    order = np.argsort(series, kind="stable")
    is_new = np.append(True, (np.diff(clock[order]) != 0) | (np.diff(series[order]) != 0))
    times, labels = clock[order][is_new], series[order][is_new]
    # Each distinct time, from the third on, beside the two before it in its series.
    time, previous, earlier = times[2:], times[1:-1], times[:-2]
    is_same_series = labels[2:] == labels[:-2]
    step = previous - earlier
    is_due_a_day_later = (step > 0) & (previous + step == time + DAY)
    is_late = np.zeros(len(times), bool)
    is_late[2:] = is_same_series & is_due_a_day_later & (time % DAY == 0)
    # Where the clocks go back at midnight, the last two half hours come again.
    is_late[2:] |= is_same_series & is_late[:-2] & (time == earlier)
    by_row = np.zeros(len(clock), bool)
    by_row[order] = is_late[np.cumsum(is_new) - 1]
    return by_row


def starts_of(sheet: Sheet, ends: Ints, length: int | None) -> Ints:
    """An interval starts as the one before it ends, unless rows are missing between them."""
    times, of_row = np.unique(ends, return_inverse=True)
    steps = np.diff(times)
    if not length and not len(steps):
        length = round(sheet.dialect.dispatch_minutes * MINUTE)
        sheet.note("its one time is taken to end a dispatch period.")
    if length or not sheet.layout.long_label:
        return ends - (length or steps.min())
    beside = np.pad(steps, 1, constant_values=steps.max() + 1)
    is_alone = (steps != beside[:-2]) & (steps != beside[2:])
    lengths = np.where(is_alone, np.minimum(steps, np.minimum(beside[:-2], beside[2:])), steps)
    starts: Ints = ends - np.append(lengths[0], lengths)[of_row]
    return starts
