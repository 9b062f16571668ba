"""Time zones as tables abbreviate them."""

import re
from datetime import datetime, timedelta, timezone, tzinfo
from functools import cache
from zoneinfo import ZoneInfo, available_timezones

from gridclear.formats.cells import Ambiguous

NORTH_AMERICA = {"E": "New_York", "C": "Chicago", "M": "Denver", "P": "Los_Angeles"}
PREVAILING = {
    label.replace("_", letter): f"America/{city}"
    for letter, city in NORTH_AMERICA.items()
    for label in ("_T", "_PT", "_ST/_DT", "_DT/_ST")
} | {"CET/CEST": "Europe/Brussels", "EET/EEST": "Europe/Athens", "WET/WEST": "Europe/Lisbon"}
"""Names for a clock with its changes."""
OFFSET = re.compile(r"(?:UTC|GMT|Z) ?(?:([-+]) ?([01]?\d)(?::?([0-5]\d))?)?")
ABBREVIATION = r"[A-Z]{1,4}T|MSK"
NEM_TIME = "UTC+10"  # Australia's National Electricity Market keeps it all year, in every state
STANDARD_TIME = "standard time"
ANY_YEAR = 2025  # for a header, which has none


def is_zone(word: str) -> bool:
    label = word.upper()
    if label in PREVAILING or OFFSET.fullmatch(label):
        return True
    return bool(re.fullmatch(ABBREVIATION, label)) and label in _anywhere(ANY_YEAR)


def zone_of_header(label: str, own: ZoneInfo) -> tzinfo:
    """Europe's exports say CET for its clock all year; America's say EST for a clock that never changes."""
    if label == STANDARD_TIME:
        return timezone(min(_abbreviations(own, ANY_YEAR).values()))
    label = label.upper()
    return zone_named(f"{label}/{label[:2]}ST" if label in ("CET", "EET", "WET") else label, ANY_YEAR, own)


def is_in_nem(zone: ZoneInfo) -> bool:
    """Of Australia's states, only those of its National Electricity Market change their clocks."""
    return zone.key.startswith("Australia/") and len(_abbreviations(zone, ANY_YEAR)) > 1


@cache
def zone_named(label: str, year: int, own: ZoneInfo) -> tzinfo:
    """An abbreviation that has several meanings has that of the scenario's `own` zone."""
    for name in available_timezones() if "/" in label else ():
        if name.upper() == label.upper():
            return ZoneInfo(name)
    label, in_own = label.upper(), _abbreviations(own, year)
    if match := OFFSET.fullmatch(label):
        offset = timedelta(hours=int(match[2] or 0), minutes=int(match[3] or 0))
        return timezone(-offset if match[1] == "-" else offset)
    if "/" in label and set(label.split("/")) <= in_own.keys():
        return own
    if label in PREVAILING:
        return ZoneInfo(PREVAILING[label])
    offsets = {in_own[label]} if label in in_own else _anywhere(year).get(label, set())
    if len(offsets) != 1:
        cause = (
            f"{label} is the name of several time zones." if offsets else f"{label} is no known time zone."
        )
        raise Ambiguous(cause, "Set time.zone to the place whose time it is, or write the UTC offset.")
    return timezone(next(iter(offsets)))


def _abbreviations(zone: ZoneInfo, year: int) -> dict[str, timedelta]:
    seasons = (datetime(year, month, 15, tzinfo=zone) for month in (1, 7))
    return {(time.tzname() or "").upper(): time.utcoffset() or timedelta() for time in seasons}


@cache
def _anywhere(year: int) -> dict[str, set[timedelta]]:
    offsets: dict[str, set[timedelta]] = {}
    for name in available_timezones():
        for label, offset in _abbreviations(ZoneInfo(name), year).items():
            offsets.setdefault(label, set()).add(offset)
    return offsets
