"""What a header says about the times below it."""

import re
from typing import Literal, NamedTuple

from gridclear.formats.tables.dialect import Marks
from gridclear.formats.tables.measures import BRACKETS
from gridclear.formats.tables.zones import ABBREVIATION, NEM_TIME, OFFSET, STANDARD_TIME, is_zone

Part = Literal["time", "year", "month", "day", "hour", "minute", "period", "zone", "again"]
WORDS_OF: dict[Part, str] = {
    "again": "flag repeated dst",
    "zone": "timezone tz offset",
    "minute": "minute",
    "hour": "hour hr he hb 시간 stunde heure hora",
    "period": "period interval mtu isp tp sp",
    "time": "time date datetime timestamp stamp snapshot dt "
    "날짜 일자 일시 시각 일 기간 datum zeit uhrzeit fecha",
    "day": "day",
    "month": "month",
    "year": "year",
}
"""The first of these that a header has tells what its numbers count."""
ENDING, BEGINNING = "ending ended end he bis to", "beginning begin starting start hb von from"
TRADING = "trading settlement tp sp"
QUALIFIERS = (
    "trade delivery operating operation oper opr market mkt dispatch local prevailing of the half 거래 기준"
)
ZONE_WORDS = {"utc": "utc", "gmt": "gmt", "mez": "CET", "nem": NEM_TIME, "standard": STANDARD_TIME}
"""These are told even where they are run together with other words."""
KNOWN = " ".join([*WORDS_OF.values(), ENDING, BEGINNING, TRADING, QUALIFIERS, *ZONE_WORDS]).split()
WORD = re.compile("|".join(sorted(KNOWN, key=len, reverse=True)))
PATTERN = re.compile(r"(?i)(?:y{2,4}|m{2,3}|dd|hh?|ss|[-/.: t])+|local(?: time)?|\d+ ?- ?\d+")
"""Such as dd/mm/yyyy or 1-24."""


class TimeHeader(NamedTuple):
    written: str
    part: Part = "time"
    marks: Marks | None = None
    zone: str = ""
    words: frozenset[str] = frozenset()
    is_all_time: bool = True  # whether it has no word of another sense
    unread: tuple[str, ...] = ()  # such words

    @property
    def is_trading(self) -> bool:
        return not self.words.isdisjoint(TRADING.split())

    def with_that_of(self, other: "TimeHeader") -> "TimeHeader":
        """What this one leaves unsaid."""
        return self._replace(
            written=self.written if self.marks or not other.marks else other.written,
            marks=self.marks or other.marks,
            zone=self.zone or other.zone,
            words=self.words | other.words,
            unread=self.unread or other.unread,
        )


def time_header(written: str) -> TimeHeader:
    """
    >>> time_header("datetime_beginning_utc")[1:4], time_header("HourEnding")[1:4]
    (('time', 'start', 'utc'), ('hour', 'end', ''))
    """
    text, zone = written[:100], ""
    for inside in BRACKETS.findall(text):
        if re.fullmatch(rf"(?:{ABBREVIATION})(?:/(?:{ABBREVIATION}))?|[A-Z]\w+/[A-Z]\w+", inside):
            zone, text = inside, text.replace(inside, "")
        elif PATTERN.fullmatch(inside):
            text = text.replace(f"({inside})", "").replace(f"[{inside}]", "")
    if (offset := OFFSET.search(text.upper())) and offset[1]:
        zone, text = offset[0], text[: offset.start()] + text[offset.end() :]
    words, others, zones = set[str](), [], []
    text = re.sub(r"(?<=[a-z])(?=[A-Z])|(?<=[A-Z])(?=[A-Z][a-z])", " ", text).casefold()
    for token in re.findall(r"[^\W_]+", re.sub(r"time[\s_]zone", "timezone", text)):
        if "".join(found := WORD.findall(token)) == token:
            words.update(found)
        else:
            others.append(token)
    if words:  # or else it is some other column, and no zone need be looked up
        zones = list(filter(is_zone, others))
    parts = [part for part, its_words in WORDS_OF.items() if words.intersection(its_words.split())]
    is_end, is_start = (bool(words.intersection(each.split())) for each in (ENDING, BEGINNING))
    marks: Marks | None = None if is_end == is_start else "end" if is_end else "start"
    unread = tuple(word for word in others if word not in zones)
    is_all_time = bool(parts or marks) and not unread and words != {"flag"}
    named = [label for word, label in ZONE_WORDS.items() if word in words]
    if unread:  # Eastern Standard Time need not be that of the scenario's zone
        named = [label for label in named if label != STANDARD_TIME]
    zone = zone or "/".join(zones) or next(iter(named), "")
    return TimeHeader(
        written, parts[0] if parts else "time", marks, zone, frozenset(words), is_all_time, unread
    )
