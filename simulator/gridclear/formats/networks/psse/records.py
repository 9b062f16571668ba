"""Records as PSS/E writes them: values parted by commas or blanks, up to a slash."""

import re
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import NoReturn

from gridclear.errors import InputError, Problem
from gridclear.formats.cells import LARGEST

# PSS/E leaves an apostrophe in a name as it is. A line is read by the first of these that closes all quotes.
QUOTED = (
    r"'[^']*+'(?![\w'])",
    r"'[^']*+'(?=\s*+(?:[,/]|$))|'[^,]{0,80}?'(?=\s*+(?:[,/]|$))",  # with apostrophes, among commas
    r"'[^']*+'(?![\w'])|'[^,']*+(?:'[^\s,'][^,']*+){1,8}'(?!\w)",  # or among blanks
    r"'[^']*+'",  # with nothing before the next value
)
WORDS = [re.compile(rf"""\s*+(?:({each}|"[^"]*+"|[^\s,/'"]++)\s*+,?|,|(/.*+|['"]))""") for each in QUOTED]
NUMBER = re.compile(r"[-+]?(?:\d++\.?\d*+|\.\d++)(?:[eEdD][-+]?\d++)?", re.ASCII)
TEXT_FIELDS = ("ID", "NAME")


def split(path: Path, line: int, text: str) -> tuple[list[str], str | None]:
    """A line's values, "" for one that is left out, and what follows its slash, if it has one."""
    for pattern in WORDS:
        found = pattern.findall(text.strip())
        comment = found.pop()[1][1:] if found and found[-1][1].startswith("/") else None
        if not any(stray for _, stray in found):
            return [word for word, _ in found], comment
    raise InputError(Problem(path, "a quote is not closed.", "Close it.", line))


def unquoted(word: str) -> str:
    return word[1:-1].strip() if word.startswith(("'", '"')) else word


def number(word: str) -> float | None:
    return float(word.replace("d", "e").replace("D", "e")) if NUMBER.fullmatch(word) else None


@dataclass(frozen=True, slots=True)
class Record:
    """Numbers by the names in PSS/E's manual. `name` is the record's NAME or ID."""

    path: Path
    line: int
    name: str
    values: dict[str, float]

    def __getitem__(self, field: str) -> float:
        return self.values[field]

    def get(self, field: str, otherwise: float = 0.0) -> float:
        return self.values.get(field, otherwise)

    def code(self, field: str, *allowed: int) -> int:
        if self[field] not in allowed:
            self.refuse(f"{field} = {self[field]:g} is not known.", f"Use one of {str(allowed)[1:-1]}.")
        return int(self[field])

    def positive(self, field: str, otherwise: float = 0.0) -> float:
        """`otherwise` stands for a value that is 0 or left out."""
        if (value := self.get(field) or otherwise) < 1 / LARGEST:
            self.refuse(f"{field} = {value:g} is not positive.", "Give it a value above 0.")
        return value

    def refuse(self, cause: str, fix: str) -> NoReturn:
        raise InputError(Problem(self.path, cause, fix, self.line))


def record(path: Path, line: int, words: list[str], layout: str, kind: str) -> Record:
    """In `layout`, X is required, X=1 has a default, X? may be absent, and - is not read."""
    name, values = "1", {}
    for position, field, default in _fields(layout):
        word = words[position] if position < len(words) else ""
        if field in TEXT_FIELDS:
            name = unquoted(word) or ("1" if field == "ID" else "")
        elif word:
            if (value := number(word)) is None or abs(value) > LARGEST:
                cause = f"{field} of this {kind} record is {word[:30]}, not a number below {LARGEST:g}."
                raise InputError(Problem(path, cause, "Correct it, and check the file's version.", line))
            values[field] = value
        elif default is None:
            raise InputError(Problem(path, f"this {kind} record has no {field}.", "Give it a value.", line))
        elif default != "?":
            values[field] = float(default)
    return Record(path, line, name, values)


@cache
def _fields(layout: str) -> list[tuple[int, str, str | None]]:
    parts = [re.split(r"=|(?=\?)", field) for field in layout.split()]
    return [(at, part[0], part[1] if part[1:] else None) for at, part in enumerate(parts) if part[0] != "-"]
