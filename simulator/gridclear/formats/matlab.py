"""The literal assignments of a MATLAB function file. Nothing is executed; any other statement is refused."""

import re
from dataclasses import dataclass
from pathlib import Path
from typing import NoReturn

import numpy as np

from gridclear.arrays import Floats
from gridclear.errors import InputError, Problem
from gridclear.formats.text import read_text

STRING = r"'(?:[^'\n]|'')*'|\"(?:[^\"\n]|\"\")*\""
NUMBER = r"[-+]?(?:(?:\d+(?:\.\d*)?|\.\d+)(?:[eEdD][-+]?\d+)?|Inf|inf|NaN|nan)"
CONTINUED = "\v"  # stands for the line break after "...", which counts as a line but ends no row

STRING_OR_COMMENT = re.compile(rf"({STRING})|(\.\.\.).*|[%#].*")
HEADER = re.compile(r"function[ \t]+\[?[ \t]*(\w+)[ \t]*\]?[ \t]*=[ \t]*[\w.-]+[ \t]*(?:\([ \t]*\))?")
ASSIGNMENT = re.compile(r"(\w+)\.([\w.]+)[ \t\v]*=[ \t\v]*")
VALUE = re.compile(rf"\[[^\[\]]*+\]|\{{(?:{STRING}|[^{{}}'\"]++)*+\}}|{STRING}|{NUMBER}", re.ASCII)
STATEMENT_END = re.compile(r"[ \t\v]*(?:[;,\n]|\Z)")
BETWEEN_STATEMENTS = re.compile(r"[\s;,]*")
FILE_END = re.compile(r"(?:(?:return|endfunction|end)\b[\s;]*)+\Z")
PLAIN_NUMBERS = re.compile(r"[-+.0-9eE,;\s]*", re.ASCII)
CELL_TOKEN = re.compile(rf"{STRING}|[;\n]|[^\s,;]+")

NOT_APPLIED_FIX = "Load the case in MATPOWER and write it out with savecase, which leaves plain tables."


@dataclass(frozen=True)
class Matrix:
    values: Floats
    lines: list[int]  # of each row


@dataclass(frozen=True)
class Literal:
    """The text to the right of one `mpc.name =`."""

    path: Path
    name: str
    line: int
    text: str

    def string(self) -> str:
        return _unquote(self.text)

    def first_column(self) -> list[str]:
        """Of a cell array."""
        column, row_is_new = [], True
        for token in CELL_TOKEN.findall(self.text[1:-1]):
            if row_is_new and token not in ";\n":
                column.append(_unquote(token))
            row_is_new = token in ";\n"
        return column

    def matrix(self, ragged: bool = False) -> Matrix:
        """With `ragged`, short rows are filled with NaN."""
        body = self.text.removeprefix("[").removesuffix("]")
        plain = PLAIN_NUMBERS.fullmatch(body) is not None
        rows, lines, line = [], [], self.line
        for text in body.replace(",", " ").split("\n"):
            for row in text.split(";"):
                if words := row.split():
                    rows.append(self._numbers(words, line, plain))
                    lines.append(line)
                line += row.count(CONTINUED)
            line += 1
        widths = [len(row) for row in rows]
        if ragged:
            width = max(widths, default=0)
            rows = [row + [np.nan] * (width - len(row)) for row in rows]
        elif len(set(widths)) > 1:
            usual = int(np.bincount(widths).argmax())
            odd = next(index for index, width in enumerate(widths) if width != usual)
            cause = f"this row of {self.name} has {widths[odd]} values, but others have {usual}."
            raise InputError(Problem(self.path, cause, "Give every row the same columns.", lines[odd]))
        return Matrix(np.array(rows, dtype=float) if rows else np.zeros((0, 0)), lines)

    def _numbers(self, words: list[str], line: int, plain: bool) -> list[float]:
        if plain:
            try:
                return list(map(float, words))
            except ValueError:
                pass
        for word in words:
            if not re.fullmatch(NUMBER, word, re.ASCII):
                cause = f"{word[:40]!r} in {self.name} is not a plain number."
                raise InputError(Problem(self.path, cause, "Write out its value.", line))
        return [float(word.lower().replace("d", "e")) for word in words]


def read_fields(path: Path) -> dict[str, Literal]:
    """The fields of the struct that the file returns."""
    # Old case files have Latin-1 in their comments.
    code = _without_comments(read_text(path, fallback="latin-1"))
    fields: dict[str, Literal] = {}
    struct, position, line, counted = None, 0, 1, 0
    while True:
        gap = BETWEEN_STATEMENTS.match(code, position)
        position = gap.end() if gap else position
        line += code.count("\n", counted, position) + code.count(CONTINUED, counted, position)
        counted = position
        if position == len(code) or FILE_END.match(code, position):
            return fields
        if struct is None and (header := HEADER.match(code, position)):
            struct, position = header[1], header.end()
            continue
        target = ASSIGNMENT.match(code, position)
        value = target and VALUE.match(code, target.end())
        if not (
            target and value and target[1] == (struct or "mpc") and STATEMENT_END.match(code, value.end())
        ):
            _refuse(path, code, position, line)
        struct, position = target[1], value.end()
        # As in MATLAB, the last assignment stands.
        fields[target[2]] = Literal(
            path, f"{struct}.{target[2]}", line + target[0].count(CONTINUED), value[0]
        )


def _refuse(path: Path, code: str, position: int, line: int) -> NoReturn:
    statement = " ".join(code[position : position + 70].split("\n")[0].split())
    target = ASSIGNMENT.match(code, position)
    if target and code.startswith(("[", "{"), target.end()) and not VALUE.match(code, target.end()):
        cause = f"the table {target[1]}.{target[2]} is not closed, or has brackets inside it."
        raise InputError(
            Problem(path, cause, "Check that the file is whole and the table ends with ];", line)
        )
    cause = f"gridclear reads tables and runs no code, so it cannot apply {statement!r}."
    raise InputError(Problem(path, cause, NOT_APPLIED_FIX, line))


def _without_comments(text: str) -> str:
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


def _unquote(token: str) -> str:
    quote = token[0]
    return token[1:-1].replace(quote * 2, quote) if quote in "'\"" else token
