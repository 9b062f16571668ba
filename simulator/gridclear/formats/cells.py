"""Numbers and dates as people write them. What could be read two ways is refused."""

import re
from datetime import UTC, datetime, timedelta
from typing import Literal
from zoneinfo import ZoneInfo

Decimal = Literal[".", ","]
DateOrder = Literal["day-first", "month-first"]

LARGEST = 1e12  # beyond it, solvers take a number for infinity or lose the rest in rounding
SPACES_IN_NUMBERS = re.compile("(?<=[0-9])[ \u00a0\u202f\u2009'\u2019](?=[0-9]{3}(?![0-9]))")
EITHER_WAY = re.compile(r"[-+]?[1-9][0-9]{0,2}[.,][0-9]{3}")
NUMBER = {
    mark: re.compile(
        rf"[-+]?(?:(?:[0-9]+|[1-9][0-9]{{0,2}}(?:[{group}][0-9]{{3}})+)(?:[{mark}][0-9]*)?|[{mark}][0-9]+)"
        r"(?:[eE][-+]?[0-9]+)?"
    )
    for mark, group in (".,", ",.")
}

MONTHS = [
    "january",
    "february",
    "march",
    "april",
    "may",
    "june",
    "july",
    "august",
    "september",
    "october",
    "november",
    "december",
]
DATE_TIME = re.compile(
    r"(?P<a>\d{1,4}|[a-z]{3,9})(?P<mark>[-/. ]) ?(?P<b>\d{1,2}|[a-z]{3,9}),?[-/. ] ?(?P<c>\d{1,4})\.?"
    r"(?:(?:t|,? +)(?P<hour>\d{1,2}):(?P<minute>\d\d)(?::(?P<second>\d\d)(?:\.0+)?)? ?(?P<half>[ap]m)?"
    r" ?(?P<offset>z|utc|gmt|[-+]\d\d(?::?\d\d)?)?)?",
    re.ASCII,
)


class Ambiguous(ValueError):
    """Carries the cause, then the fix."""


def number(text: str, decimal: Decimal) -> float | None:
    """
    >>> number("1.234,5", ","), number("1,5", ".")
    (1234.5, None)
    """
    text = SPACES_IN_NUMBERS.sub("", text.replace("\u2212", "-"))
    if not NUMBER[decimal].fullmatch(text):
        return None
    return float(text.replace("," if decimal == "." else ".", "").replace(",", "."))


def decimal_shown(text: str) -> Decimal | None:
    """The decimal mark, if this number can be read with only one."""
    with_point, with_comma = number(text, ".") is not None, number(text, ",") is not None
    return None if with_point == with_comma else "." if with_point else ","


def date_order_shown(text: str) -> DateOrder | None:
    match = DATE_TIME.fullmatch(text.lower())
    if not match or not (match["a"] + match["b"]).isdigit() or len(match["a"]) > 2:
        return None
    return "day-first" if int(match["a"]) > 12 else "month-first" if int(match["b"]) > 12 else None


def date_time(text: str, order: DateOrder | None = None) -> datetime:
    """Raises ValueError.

    >>> date_time("5 Apr 2026 2:30 PM")
    datetime.datetime(2026, 4, 5, 14, 30)
    """
    try:
        return datetime.fromisoformat(text)
    except ValueError:
        match = DATE_TIME.fullmatch(text.lower())
        if not match:
            raise
    a, b, c = match["a"], match["b"], match["c"]
    if len(a) == 4 and a.isdigit():
        year, month, day = a, b, c
    elif len(c) != 4:
        raise ValueError("the year needs four digits")
    elif not a.isdigit() or (b.isdigit() and order == "month-first"):
        month, day, year = a, b, c
    elif not b.isdigit() or order == "day-first" or match["mark"] == "." or int(a) == int(b):
        day, month, year = a, b, c
    else:
        fix = 'Set data.date_order to "day-first" or "month-first", or write dates as 2026-04-03.'
        raise Ambiguous(f"{text!r} could have the day or the month first.", fix)
    hour, minute, second = (int(match[name] or 0) for name in ("hour", "minute", "second"))
    if match["half"]:
        if not 1 <= hour <= 12:
            raise ValueError("no such hour")
        hour = hour % 12 + 12 * (match["half"] == "pm")
    offset = "+00:00" if match["offset"] in ("z", "utc", "gmt") else match["offset"] or ""
    next_day = (hour, minute, second) == (24, 0, 0)
    clock = "00:00" if next_day else f"{hour:02}:{minute:02}:{second:02}"
    return datetime.fromisoformat(f"{year}-{_month(month):02}-{int(day):02}T{clock}{offset}") + timedelta(
        next_day
    )


def instant(time: datetime, zone: ZoneInfo, fold: int | None = None) -> datetime:
    """In UTC. A time without an offset is local; `fold` (0 or 1) picks one of a repeated hour."""
    if not 1700 < time.year < 2250:
        raise Ambiguous(f"the year {time.year} is out of range.", "Check the date.")
    if time.tzinfo is not None:
        return time.astimezone(UTC)
    first, second = (time.replace(tzinfo=zone, fold=which).astimezone(UTC) for which in (0, 1))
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
    return int(text) if text.isdigit() else [name.startswith(text) for name in MONTHS].index(True) + 1
