"""Which of a table's columns give its times, where several could."""

import re
from typing import NamedTuple

import pyarrow as pa
import pyarrow.compute as pc

from gridclear.formats.tables.headers import Heading, Match
from gridclear.formats.tables.sheet import Sheet, as_text, matches
from gridclear.formats.tables.time_headers import TimeHeader

TIMES = "time", "start", "end"
CLOCK = re.compile(r"(?i)(?:오전|오후)? ?\d\d?(?:[:h]\d\d|\.\d\d$| ?[ap]\.?m| ?[-\u2013~] ?\d\d?$)")
COUNT = re.compile(
    r"(?i)(?P<word>h[eb]?|hr|hour(?:[ _]?(?:ending|beginning))?|[ts]?p|period)?[ _]?"
    r"(?P<number>\d{1,4})(?:\.0+)? ?(?:시|h)? ?(?P<again>[*xab]|dst)?"
)
"""An hour or a period of the day, such as 7, HE07 or 2*."""
PAST_MIDNIGHT = r"[ t]\d*[1-9]\d*(?::|h\d|시| ?[ap]m)|:\d?[1-9]|^\d{8} ?\d*[1-9]|[ t]he ?\d"


class Candidate(NamedTuple):
    place: int
    heading: Heading
    said: TimeHeader
    role: str  # dated, clock, or the part that it counts
    has_hours: bool


def part_name(column: str, role: str) -> str:
    """For the hour, say, that stands beside a column of dates. No header has a space."""
    return f"{column} {role}"


def choose_times(sheet: Sheet, headings: dict[int, Heading]) -> tuple[dict[int, Heading], list[int]]:
    """Each column that is needed, with its name; and the places of those that only tell the same again."""
    chosen: dict[int, Heading] = {}
    spare: list[int] = []
    for column in TIMES:
        own = {at: each for at, each in headings.items() if each.name.replace("period", "time") == column}
        found = [each for at, heading in own.items() if (each := _candidate(at, heading, sheet.cells[at]))]
        needed = _needed(sheet, column, found)
        chosen |= {each.place: each.heading._replace(name=name) for name, each in needed.items()}
        spare += [each.place for each in found if each.place not in chosen]
    return chosen, spare


def _candidate(place: int, heading: Heading, cells: pa.Array) -> Candidate | None:
    """None if its cells are nothing like what its header says, as with a day of the week."""
    assert heading.time
    distinct, part = as_text(pc.unique(cells)), heading.time.part
    first = next(filter(None, (text.as_py() for text in distinct)), "")
    role: str = part
    if part in ("again", "zone") or (part == "month" and first.isalpha()):
        pass
    elif count := COUNT.fullmatch(first):
        word = (count["word"] or "").casefold()
        role = "period" if "p" in word else "hour" if word or part == "time" else part
    elif heading.name == "period" and heading.match == Match.EXACT:
        pass
    elif not re.search(r"\d", first) and heading.match > Match.EXACT:
        return None
    elif heading.name == "period" and not first:
        role = "period"
    else:
        role = "clock" if CLOCK.match(first) else "dated"
    return Candidate(place, heading, heading.time, role, role == "dated" and has_hours(distinct))


def has_hours(dates: pa.Array) -> bool:
    """Whether any is at another time than midnight."""
    texts = pc.replace_substring_regex(as_text(pc.unique(dates)), r"(?i) 12(?::00)+ ?am$", "")
    return bool(matches(texts, PAST_MIDNIGHT).any())


def _needed(sheet: Sheet, column: str, found: list[Candidate]) -> dict[str, Candidate]:
    def best(*roles: str) -> Candidate | None:
        ranked = sorted((each for each in found if each.role in roles), key=_preference)
        if len(ranked) > 1 and _preference(ranked[0]) == _preference(ranked[1]):
            one, other = (each.said.written[:40] for each in ranked[:2])
            cause = f"both {one!r} and {other!r} could give the {column}."
            fix = f"Remove one, or name the right one in data.columns.{sheet.layout.name}."
            sheet.stop(
                sheet.header_line, f"the column {one!r} is there twice." if one == other else cause, fix
            )
        return ranked[0] if ranked else None

    dated, needed = best("dated"), {}
    calendar = {role: each for role in ("year", "month", "day") if not dated and (each := best(role))}
    if dated and dated.has_hours:
        needed = {column: dated}
        exact = {each.heading.name for each in found if each.heading.match == Match.EXACT}
        if exact == {"time", "period"}:
            sheet.refuse(sheet.header_line, "both time and period are given.", "Keep one of them.")
    else:
        of_day, period = best("clock", "hour"), best("period")
        if len(calendar) == 3:
            dated = calendar.pop("day")
            needed = {part_name(column, role): each for role, each in calendar.items()}
        elif calendar:
            fix = "Give a column of dates, or one each for the year, the month and the day."
            sheet.stop(sheet.header_line, "these columns give only a part of the date.", fix)
        is_of_run = period and (period.heading.name == "period" or not (of_day or period.said.is_trading))
        if period and is_of_run and not dated:
            if of_day and of_day.heading.match == period.heading.match == Match.EXACT:
                sheet.refuse(sheet.header_line, "both time and period are given.", "Keep one of them.")
            return {"period": period}
        if dated:
            needed[column] = dated
        if of_day:
            needed[part_name(column, of_day.role)] = of_day
        is_hour = of_day and (of_day.role == "hour" or of_day.said.part == "hour")
        for each in (period, best("minute") if is_hour else None) if is_hour or not of_day else ():
            needed |= {part_name(column, each.role): each} if each else {}
    extras = (each for role in ("zone", "again") if needed and (each := best(role)))
    return needed | {part_name(column, each.role): each for each in extras}


def _preference(each: Candidate) -> tuple[bool, ...]:
    """A start in UTC leaves the least open."""
    said, match = each.said, each.heading.match
    is_utc = said.zone.upper() in ("UTC", "GMT")
    facts = match == Match.MAPPED, each.has_hours, match == Match.EXACT, said.marks != "end", is_utc
    return tuple(not fact for fact in (*facts, each.role == "clock", bool(said.marks)))
