"""What gridclear raises, and how it describes bad input."""

import re
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from difflib import get_close_matches
from os import PathLike

# Those that move the cursor, colour the text or turn its direction.
CONTROL_CHARACTERS = re.compile(r"[\x00-\x09\x0b-\x1f\x7f-\x9f\u2028-\u202e\u2066-\u2069]")


@dataclass(frozen=True)
class Problem:
    """One fault in the inputs: where it is, what is wrong and what would mend it."""

    file: str | PathLike[str]
    cause: str
    fix: str
    line: int | None = None
    key: str | None = None

    def __str__(self) -> str:
        line = f", line {self.line}" if self.line else ""
        key = f", {self.key}" if self.key else ""
        return printable(f"{self.file}{line}{key}: {self.cause}\n  Fix: {self.fix}")


class InputError(Exception):
    """The inputs are wrong, and nothing was run. `problems` holds each fault found."""

    def __init__(self, *problems: Problem) -> None:
        super().__init__(*problems)
        self.problems = problems

    def __str__(self) -> str:
        return "\n".join(map(str, self.problems))


class RunError(Exception):
    """A run stopped part-way: a plug-in failed, or results could not be written."""


class Problems:
    """Collects faults, so that a user sees them all at once."""

    MOST_PER_FILE = 25

    def __init__(self) -> None:
        self._by_file: dict[str, list[Problem]] = {}
        self._cut_short: set[str] = set()

    def add(self, problem: Problem) -> None:
        file = str(problem.file)
        listed = self._by_file.setdefault(file, [])
        if len(listed) >= self.MOST_PER_FILE:
            self._cut_short.add(file)
        elif problem not in listed:
            listed.append(problem)

    @contextmanager
    def collect(self) -> Iterator[None]:
        """Note an `InputError` of the block and go on after it."""
        try:
            yield
        except InputError as error:
            for problem in error.problems:
                self.add(problem)

    def raise_any(self) -> None:
        found = []
        for file, listed in self._by_file.items():
            found += sorted(listed, key=lambda problem: problem.line or 0)
            if file in self._cut_short:
                found.append(Problem(file, "there are more problems.", "Mend those above first."))
        if found:
            raise InputError(*found)


def printable(text: str) -> str:
    """With what a terminal would act on spelled out."""
    return CONTROL_CHARACTERS.sub(lambda match: repr(match[0])[1:-1], text)


def suggest(word: str, known: Iterable[str]) -> str:
    """The fix for a name that is not known.

    >>> suggest("price_cup", ["price_cap", "rule"])
    "Did you mean 'price_cap'?"
    """
    by_folded = {name.casefold(): name for name in known}
    if close := get_close_matches(word[:200].casefold(), by_folded, n=1):
        return f"Did you mean {by_folded[close[0]]!r}?"
    names = list(by_folded.values())
    if not names:
        return "Remove it."
    return f"Use one of: {', '.join(names[:12])}{', ...' if len(names) > 12 else '.'}"


def some(names: Iterable[object], most: int = 6, longest: int | None = 40) -> str:
    """The first few, for a note. Each is cut to the `longest` length, since a user's text can have any.

    >>> some(range(9), 3)
    '0, 1, 2 and 6 more'
    """
    listed = [str(name)[:longest] for name in names]
    return ", ".join(listed[:most]) + (f" and {len(listed) - most:,} more" if len(listed) > most else "")
