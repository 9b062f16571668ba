"""Text and tables as a MATLAB file writes them."""

import re
from array import array
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from gridclear.errors import InputError, Problem
from gridclear.formats.networks.case_tables import MOST_BUSES, MOST_ROWS, SMALLER_FIX, Matrix
from gridclear.formats.networks.matlab.arithmetic import Refused
from gridclear.formats.networks.matlab.expressions import Expressions, Scope

STRING = r"'(?:[^'\n]|'')*+'|\"(?:[^\"\n]|\"\")*+\""
CONTINUED = "\v"  # stands for the line break after "...", which counts as a line but ends no row

STRING_OR_COMMENT = re.compile(rf"({STRING})|(\.\.\.).*|[%#].*")
PLAIN_ROW = re.compile(r"(?:[-+.0-9eE,\s]++|[Ii]nf|NaN)*+", re.ASCII)
ROW = re.compile(r"[^;\n]+")
CELL_TOKEN = re.compile(rf"{STRING}|[;\n]|[^\s,;]+")


@dataclass(frozen=True)
class Field:
    """Numbers, or text: one string, a row of cells, or the first of each row of a cell array."""

    line: int
    value: Matrix | list[str]

    def texts(self) -> list[str]:
        if isinstance(self.value, Matrix):
            return [f"{number:.15g}" for number in self.value.values[:, :1].ravel()]
        return list(self.value)


def texts_of(literal: str) -> list[str]:
    if literal[0] in "'\"":
        return [_unquoted(literal)]
    rows: list[list[str]] = [[]]
    for token in CELL_TOKEN.findall(literal[1:-1]):
        if token in ";\n":
            if rows[-1]:
                rows.append([])
        else:
            rows[-1].append(_unquoted(token))
    filled = [row for row in rows if row]
    return filled[0] if len(filled) == 1 else [row[0] for row in filled]


def matrix_of(path: Path, name: str, body: str, line: int, scope: Scope) -> Matrix:
    """What stands between brackets. Short rows of costs are filled with NaN."""
    numbers, widths, lines, counted = array("d"), [], [], 0
    most = MOST_BUSES if name.endswith(".bus") else MOST_ROWS
    for match in ROW.finditer(body):
        line += lines_in(body, counted, match.start())
        counted = match.start()
        try:
            row = _row(match[0], scope)
        except Refused as refusal:
            cause = f"this row of {name} is not numbers or plain arithmetic: {refusal}."
            raise InputError(Problem(path, cause, "Write out its values.", line)) from None
        if row:
            numbers.extend(row)
            widths.append(len(row))
            lines.append(line)
        if len(lines) > most:
            raise InputError(Problem(path, f"{name} has over {most:,} rows, the limit.", SMALLER_FIX, line))
    width = max(widths, default=0)
    if len(numbers) == width * len(widths):
        return Matrix(np.array(numbers).reshape(len(widths), width), lines)
    if not name.endswith("cost") or width * len(widths) > max(20 * len(numbers), 1_000_000):
        usual = int(np.bincount(widths).argmax())
        odd = next(index for index, width in enumerate(widths) if width != usual)
        cause = f"this row of {name} has {widths[odd]} values, but others have {usual}."
        raise InputError(Problem(path, cause, "Give every row the same columns.", lines[odd]))
    values = np.full((len(widths), width), np.nan)
    values[np.arange(width) < np.array(widths)[:, None]] = numbers
    return Matrix(values, lines)


def lines_in(code: str, start: int, end: int) -> int:
    return code.count("\n", start, end) + code.count(CONTINUED, start, end)


def without_comments(text: str) -> str:
    kept, depth = [], 0
    for line in text.replace(CONTINUED, " ").split("\n"):
        mark = line.strip()
        if mark in ("%{", "#{") or depth:
            depth += (mark in ("%{", "#{")) - (mark in ("%}", "#}"))
            line = ""
        elif "%" in line or "#" in line or "..." in line:
            line = STRING_OR_COMMENT.sub(lambda match: match[1] or (CONTINUED if match[2] else ""), line)
        kept.append(line if line.endswith(CONTINUED) else line + "\n")
    return "".join(kept)


def _row(text: str, scope: Scope) -> list[float]:
    if PLAIN_ROW.fullmatch(text):
        try:
            return list(map(float, text.replace(",", " ").split()))
        except ValueError:
            pass
    values = Expressions(f"[{text}]", 0, scope).value()
    if len(values) > 1:
        raise Refused("it holds several rows")
    return list(values.astype(float).ravel())


def _unquoted(token: str) -> str:
    quote = token[0]
    return token[1:-1].replace(quote * 2, quote) if quote in "'\"" else token
