"""Dates as people write them. What could be read two ways is refused."""

import re
from contextlib import suppress
from datetime import UTC, datetime, timedelta, timezone, tzinfo
from typing import Literal

Decimal = Literal[".", ","]
DateOrder = Literal["day-first", "month-first", "year-first"]

LARGEST = 1e12  # beyond it, solvers take a number for infinity or lose the rest in rounding

SPAN_FIX = "If the cell gives a span such as 08:00-09:00, keep only its start, or put spaces round the dash."
MONTHS = "january february march april may june july august september october november december"
ISO = re.compile(
    r"\d{4}-?\d\d-?\d\d(?:[T ]\d\d(?::?\d\d(?::?\d\d(?:[.,]\d+)?)?)?(?:Z|[-+]\d\d(?::?\d\d)?)?)?", re.ASCII
)
DATE_TIME = re.compile(
    r"(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*,? )?"
    r"(?P<a>\d{1,4}|[a-z]{3,9})(?P<mark>[-/. ]) ?(?P<b>\d{1,2}|[a-z]{3,9}),?[-/. ] ?(?P<c>\d{1,4})\.?"
    r"(?:(?:t|:|,? | at )(?P<hour>\d{1,2})"
    r"(?:[:.h](?P<minute>\d\d)(?:[:.](?P<second>\d\d)(?:[.,]0+)?)?|(?= ?[ap]m))"
    r" ?(?P<half>[ap]m)? ?(?P<utc>z|utc|gmt)?"
    r"(?:(?P<sign>[-+])(?P<hours>\d\d?)(?::?(?P<minutes>[0-5]\d))?)?)?",
    re.ASCII,
)
# Other spellings, brought to that form in turn.
RESPELLINGS = tuple(
    (re.compile(pattern), plain)
    for pattern, plain in (
        (r"\s+", " "),
        (r"^(\d{4})(\d\d)(\d\d) ?(\d\d):?(\d\d):?(\d\d)$", r"\1-\2-\3 \4:\5:\6"),
        (r"^(\d{4})(\d\d)(\d\d) ?(\d\d):?(\d\d)$", r"\1-\2-\3 \4:\5"),
        (r"^(\d{4})(\d\d)(\d\d) (?=\d\d?:)", r"\1-\2-\3 "),
        (r"(\d) ?[년年] ?(\d+) ?[월月] ?(\d+) ?[일日] ?", r"\1-\2-\3 "),
        (r"(\d) ?[시時] ?(\d\d) ?[분分]", r"\1:\2"),
        (r"(\d) ?[시時]$", r"\1:00"),
        (r"(?:오전|午前|上午) ?([\d:]+)", r"\1 am"),
        (r"(?:오후|午後|下午) ?([\d:]+)", r"\1 pm"),
        (r"([ap])\. ?m\.", r"\1m"),
        (r"(\d)(?:st|nd|rd|th)\b", r"\1"),
        (r"^(\d\d?)([a-z]{3})(\d)", r"\1 \2 \3"),
    )
)


class Ambiguous(ValueError):
    """Carries the cause, then the fix."""


def date_order_shown(text: str) -> DateOrder | None:
    match = None if ISO.fullmatch(text) else _spelled(text)
    if not match or not (match["a"] + match["b"]).isdigit() or len(match["a"]) > 2:
        return None
    if int(match["a"]) > 12:  # of 26/01/13, it could be the year
        return "day-first" if len(match["c"]) == 4 else None
    return "month-first" if int(match["b"]) > 12 else None


def date_time(text: str, order: DateOrder | None = None) -> datetime:
    """Raises ValueError.

    >>> date_time("5 Apr 2026 2:30 PM")
    datetime.datetime(2026, 4, 5, 14, 30)
    """
    if ISO.fullmatch(text):  # the library alone would take any character between the date and the time
        with suppress(ValueError):
            return datetime.fromisoformat(text)
    if not (match := _spelled(text)):
        raise ValueError("no known form")
    hour, minute, second = (int(match[name] or 0) for name in ("hour", "minute", "second"))
    if match["half"]:
        if not 1 <= hour <= 12:
            raise ValueError("no such hour")
        hour = hour % 12 + 12 * (match["half"] == "pm")
    offset = timedelta(hours=int(match["hours"] or 0), minutes=int(match["minutes"] or 0))
    zone = timezone(-offset if match["sign"] == "-" else offset) if match["utc"] or match["sign"] else None
    year, month, day = _date(match, order, text)
    if (hour, minute, second) == (24, 0, 0) and year < 9999:
        return datetime(year, month, day, tzinfo=zone) + timedelta(1)
    return datetime(year, month, day, hour, minute, second, tzinfo=zone)


def _spelled(text: str) -> re.Match[str] | None:
    text = text[:80].lower()
    if match := DATE_TIME.fullmatch(text):
        return match
    for pattern, plain in RESPELLINGS:
        text = pattern.sub(plain, text)
    return DATE_TIME.fullmatch(text.strip())


def _date(match: re.Match[str], order: DateOrder | None, text: str) -> tuple[int, int, int]:
    a, b, c = match["a"], match["b"], match["c"]
    if order == "year-first" and len(a) < 4 and len(c) < 4 and a.isdigit() and not b.isdigit():
        raise Ambiguous(f"{text!r} could have the day or the year first.", "Write the year with four digits.")
    if a.isdigit() and (len(a) == 4 or (order == "year-first" and len(c) < 4)):
        year, month, day = a, b, c
    elif not a.isdigit() or (b.isdigit() and order == "month-first"):
        month, day, year = a, b, c
    elif (
        not b.isdigit()
        or order == "day-first"
        or (len(c) == 4 and (match["mark"] == "." or int(a) == int(b)))
    ):
        day, month, year = a, b, c
    else:
        parts, orders = "the day or the month", '"day-first" or "month-first"'
        if len(c) < 4:
            parts, orders = "the day, the month or the year", '"day-first", "month-first" or "year-first"'
        fix = f"Set data.date_order to {orders}, or write dates as 2026-04-03."
        raise Ambiguous(f"{text!r} could have {parts} first.", fix)
    if len(year) not in (2, 4):
        raise ValueError("no such year")
    century = 0 if len(year) == 4 else 2000 if int(year) < 70 else 1900
    return century + int(year), _month(month), int(day)


def check_range(time: datetime) -> None:
    if not 1700 < time.year < 2250:
        raise Ambiguous(f"the year {time.year} is out of range.", "Check the date.")
    if time.tzinfo and not timedelta(hours=-12) <= (time.utcoffset() or timedelta()) <= timedelta(hours=14):
        raise Ambiguous(f"no place has the UTC offset {time:%z}.", SPAN_FIX)


def instant(time: datetime, zone: tzinfo, fold: int | None = None) -> datetime:
    """In UTC. A time without an offset is local; `fold` (0 or 1) picks one of a repeated hour."""
    check_range(time)
    if time.utcoffset() is not None:
        return time.astimezone(UTC)
    as_utc, none = time.replace(tzinfo=UTC, fold=0), timedelta()
    first = as_utc - (zone.utcoffset(as_utc) or none)
    second = as_utc - (zone.utcoffset(time.replace(fold=1)) or none)
    if first > second:
        raise Ambiguous(
            f"{time} does not exist in {zone}: the clocks go forward.", "Check time.zone and the time."
        )
    if first < second and fold is None:
        example = first.astimezone(zone).isoformat()
        raise Ambiguous(
            f"{time} comes twice in {zone}: the clocks go back.", f"Add the UTC offset, as in {example}."
        )
    return second if fold else first


def _month(text: str) -> int:
    return int(text) if text.isdigit() else [name.startswith(text) for name in MONTHS.split()].index(True) + 1
