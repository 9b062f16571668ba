"""The text that Octave's save, and so savecase on Octave, puts in a .mat file."""

from pathlib import Path
from typing import Any

import numpy as np

from gridclear.errors import InputError, Problem
from gridclear.formats.text import read_network_text

MARK = b"# Created by Octave"


def read_octave(path: Path) -> dict[str, Any]:
    """The fields of its mpc, or else its variables."""
    reader = _Reader(read_network_text(path)[0].split("\n"))
    try:
        variables: dict[str, Any] = {}
        while reader.has_more():
            variables.update([reader.variable()])
    except (ValueError, IndexError, RecursionError) as error:
        cause = f"this Octave file is cut short, or holds more than tables and text ({str(error)[:80]})."
        raise InputError(Problem(path, cause, "Save it with save -v7.", reader.line)) from None
    return mpc if isinstance(mpc := variables.get("mpc"), dict) else variables


class _Reader:
    def __init__(self, lines: list[str]) -> None:
        self._lines, self.line = lines, 1

    def has_more(self) -> bool:
        while self.line < len(self._lines) and not self._lines[self.line].strip():
            self.line += 1
        return self.line < len(self._lines)

    def variable(self) -> tuple[str, Any]:
        name, kind = self._stated("name"), self._stated("type").removeprefix("null_")
        return name, self._value(kind)

    def _value(self, kind: str) -> Any:
        if kind in ("scalar", "bool"):
            return float(self._next())
        if kind in ("string", "sq_string"):
            rows = [(self._stated("length"), self._next())[1] for _ in range(int(self._stated("elements")))]
            return rows[0] if len(rows) == 1 else rows
        if kind == "scalar struct":
            if (self._stated("ndims"), self._next().split()) != ("2", ["1", "1"]):
                raise ValueError("a struct array")
            return dict(self.variable() for _ in range(int(self._stated("length"))))
        if kind not in ("matrix", "cell"):
            raise ValueError(f"a {kind}")
        count, width = int(self._stated("rows")), int(self._stated("columns"))
        if kind == "cell":  # column by column, and only the first is wanted
            return [self.variable()[1] for _ in range(count * width)][:count]
        table = [np.array(self._next().split(), float) for _ in range(count * bool(width))]
        return np.array(table).reshape(len(table), width)

    def _stated(self, key: str) -> str:
        self.has_more()
        before, _, value = self._next().partition(": ")
        if before != f"# {key}":
            raise ValueError(f"no {key}")
        return value.strip()

    def _next(self) -> str:
        text = self._lines[self.line]
        self.line += 1
        return text
