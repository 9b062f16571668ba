"""Applies a case file's assignments in order, and refuses any other statement by its line."""

import re
from pathlib import Path

import numpy as np

from gridclear.errors import InputError, Problem
from gridclear.formats.networks.case_tables import Matrix
from gridclear.formats.networks.matlab.arithmetic import Refused, Value, scalar
from gridclear.formats.networks.matlab.columns import INDEX_FUNCTIONS
from gridclear.formats.networks.matlab.expressions import Expressions, Scope
from gridclear.formats.networks.matlab.literals import (
    STRING,
    Field,
    lines_in,
    matrix_of,
    texts_of,
    without_comments,
)
from gridclear.formats.text import read_network_text

END = r"(?=[ \t\v]*+(?:[;,\n]|\Z))"
HEADER = re.compile(
    r"function[ \t]++\[?[ \t]*+(\w++)[ \t]*+\]?[ \t]*+=[ \t]*+[\w.-]++(?:[ \t]*+\([ \t]*+\))?"
)
ASSIGNMENT = re.compile(r"([A-Za-z][\w.]*+)[ \t\v]*+=[ \t\v]*+")
TABLE = re.compile(r"\[([^\[\]'\"]*+)\]" + END)
TEXT = re.compile(rf"(?:\{{(?:{STRING}|[^{{}}'\"]++)*+\}}|\[(?:\s*+(?:{STRING})[\s;]*+)++\]|{STRING}){END}")
# Early releases of Python 3.11 get a possessive repeat of this group wrong, so it is atomic instead.
CLOSED = re.compile(r"[\[{](?>(?:[^\]}=]++|==|(?<=[~<>])=)*)[\]}]")
COLUMN_NAMES = re.compile(r"\[([\w\s,~]*+)\][ \t\v]*+=[ \t\v]*+(\w++)(?:\(\))?" + END)
KEYWORD = re.compile(r"(?:if|else|end|endif|endfunction|return|define_constants)\b")
BLOCK_WORD = re.compile(rf"{STRING}|[(\[{{}}\])]|(?<![\w.])[a-z_]++(?!\w)")
OTHER_BLOCKS = ("for", "parfor", "while", "switch", "try", "do", "function", "unwind_protect", "elseif")
STATEMENT_END, BETWEEN_STATEMENTS = re.compile(END), re.compile(r"[\s;,]*+")
NOT_APPLIED_FIX = "Load the case in MATPOWER and write it out with savecase, which leaves plain tables."


def read_fields(path: Path) -> dict[str, Field]:
    """The fields of the struct that the file returns."""
    code = without_comments(read_network_text(path)[0])
    with np.errstate(all="ignore"):
        return _Script(path, code).fields()


class _Script:
    def __init__(self, path: Path, code: str) -> None:
        self._path, self._code, self._line = path, code, 1
        self._struct, self._started, self._ended = "mpc", False, False
        self._fields: dict[str, Field] = {}
        self._open_ifs: list[int] = []
        as_loaded = {"nargin": scalar(0), "nargout": scalar(1)}  # as MATPOWER's loadcase calls it
        self._scope = Scope(as_loaded, 200_000 + len(code) // 20, 5_000_000 + 20 * len(code))

    def fields(self) -> dict[str, Field]:
        code, position, counted = self._code, 0, 0
        while (gap := BETWEEN_STATEMENTS.match(code, position)) and gap.end() < len(code):
            self._line += lines_in(code, counted, gap.end())
            counted = gap.end()
            try:
                self._scope.spend()
                position = self._apply(counted)
                if not STATEMENT_END.match(code, position):
                    raise Refused(f"{code[position : position + 80].strip()[:1]!r} is not known here")
            except Refused as refusal:
                statement = " ".join(code[counted : counted + 70].split("\n")[0].split())
                cause = f"gridclear runs no code, and cannot apply {statement!r}: {refusal}."
                raise InputError(Problem(self._path, cause, NOT_APPLIED_FIX, self._line)) from None
            self._started = True
        if self._open_ifs:
            raise InputError(Problem(self._path, "this if has no end.", "Add it.", self._open_ifs[-1]))
        return self._fields

    def _apply(self, position: int) -> int:
        """Returns where the statement ends."""
        code, keyword = self._code, KEYWORD.match(self._code, position)
        if self._ended and not (keyword and keyword[0].startswith(("end", "return"))):
            raise Refused("it comes after the function's end")
        if keyword:
            return self._keyword(keyword[0], keyword.end())
        if not self._started and (header := HEADER.match(code, position)):
            self._struct = header[1]
            return header.end()
        if not self._started and code.startswith("function [baseMVA", position):
            raise Refused("that is a case of format version 1")
        if (names := COLUMN_NAMES.match(code, position)) and names[2] in INDEX_FUNCTIONS:
            given, numbers = names[1].replace(",", " ").split(), INDEX_FUNCTIONS[names[2]].values()
            if len(given) > len(numbers):
                raise Refused(f"{names[2]} has only {len(numbers)} values")
            for name, number in zip(given, numbers, strict=False):
                self._store(name, scalar(number))
            return names.end()
        if target := ASSIGNMENT.match(code, position):
            return self._assign(target[1], target.end(), self._line + lines_in(code, *target.span()))
        return self._assign_part(Expressions(code, position, self._scope))

    def _assign(self, name: str, position: int, line: int) -> int:
        code = self._code
        if text := TEXT.match(code, position):
            self._store(name, texts_of(text[0]))
            return text.end()
        if "." in name and (table := TABLE.match(code, position)):
            self._store(name, matrix_of(self._path, name, table[1], line, self._scope))
            return table.end()
        if code.startswith(("[", "{"), position) and not CLOSED.match(code, position):
            cause, fix = (
                f"the table {name} is not closed.",
                "Check that the file is whole and it ends with ];",
            )
            raise InputError(Problem(self._path, cause, fix, self._line))
        reader = Expressions(code, position, self._scope)
        self._store(name, reader.value())
        return reader.position

    def _assign_part(self, reader: Expressions) -> int:
        name = reader.take()
        if name not in self._scope.values or reader.token != "(":
            raise Refused("it is no assignment to a table or a number")
        table = self._scope.values[name]
        rows, columns = reader.indices(table)
        reader.take("=")
        value, shape = reader.value(), (rows.size, columns.size)
        if value.size != 1 and value.shape != shape and not (1 in shape and value.shape == shape[::-1]):
            raise Refused("the two sides differ in size")
        self._scope.spend(table.size)
        changed = table.astype(np.result_type(table, value))  # a copy, as another name may hold the table
        changed[rows, columns] = value if value.size == 1 else value.reshape(shape)
        self._store(name, changed)
        return reader.position

    def _store(self, name: str, value: Value | Matrix | list[str]) -> None:
        """As in MATLAB, the last assignment stands."""
        struct, _, field = name.partition(".")
        if (struct == self._struct) != bool(field):
            raise Refused(f"only plain variables and the fields of {self._struct} can be set")
        self._scope.values.pop(name, None)
        if not isinstance(value, list):
            self._scope.values[name] = value.values if isinstance(value, Matrix) else value
        if not field:
            return
        line, old = self._line, self._fields.get(field)
        if isinstance(value, np.ndarray):
            self._scope.spend(value.size + len(value))
            lines = [line] * len(value)
            if old and isinstance(old.value, Matrix) and len(old.value.lines) == len(value):
                line, lines = old.line, list(old.value.lines)
            value = Matrix(value.astype(float, copy=False), lines)
        self._fields[field] = Field(line, value)

    def _keyword(self, word: str, position: int) -> int:
        if word == "define_constants":
            self._scope.spend(10_000)
            for numbers in INDEX_FUNCTIONS.values():
                self._scope.values |= {name: scalar(number) for name, number in numbers.items()}
        elif word == "if":
            reader = Expressions(self._code, position, self._scope)
            condition, position = reader.value(), reader.position
            if np.isnan(condition).any() or not STATEMENT_END.match(self._code, position):
                raise Refused("its condition is not plain arithmetic")
            self._open_ifs.append(self._line)
            if not (condition.size and condition.all()):
                return self._skip_block(position)
        elif word == "else" and self._open_ifs:
            return self._skip_block(position)
        elif word in ("end", "endif") and self._open_ifs:
            self._open_ifs.pop()
        elif self._open_ifs or word == "else":
            raise Refused("it is out of place")
        else:
            self._ended = True
        return position

    def _skip_block(self, position: int) -> int:
        """To just after the `else` or `end` of the open `if`."""
        brackets = depth = 0
        for match in BLOCK_WORD.finditer(self._code, position):
            word = match[0]
            brackets += (word in ("(", "[", "{")) - (word in (")", "]", "}"))
            if brackets:
                continue
            if word in OTHER_BLOCKS:
                raise Refused(f"its block has {word}")
            depth += (word == "if") - (word in ("end", "endif"))
            if depth < 0:
                self._open_ifs.pop()
            if depth < 0 or (word == "else" and not depth):
                return match.end()
        raise Refused("it has no end")
