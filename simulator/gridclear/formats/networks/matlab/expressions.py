"""A small evaluator of MATLAB expressions. It reaches nothing outside, and its work is bounded."""

import re
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from gridclear.formats.networks.matlab import arithmetic
from gridclear.formats.networks.matlab.arithmetic import Refused, Value, scalar

TOKEN = re.compile(
    r"([ \t\v]*+)((?:\d+(?:\.(?![*/^])\d*)?|\.\d+)(?:[eEdD][-+]?\d+)?|[A-Za-z]\w*(?:\.[A-Za-z]\w*)*"
    r"|\.[*/^]|[=~<>]=|[\s\S]|)",
    re.ASCII,
)
LOOSEST_FIRST = ("|", "&", "== ~= < <= > >=", ":", "+ -", "* / .* ./", "unary", "^ .^")
RANK = {operator: rank for rank, operators in enumerate(LOOSEST_FIRST) for operator in operators.split()}
MOST_DEPTH, MOST_VALUES = 60, 50_000_000


@dataclass
class Scope:
    """Variables and fields by their whole names, and the work that the file may still ask for."""

    values: dict[str, Value]
    steps_left: int
    values_left: int

    def spend(self, values: int = 0) -> None:
        self.steps_left -= 1
        self.values_left -= values
        if self.steps_left < 0 or self.values_left < 0 or values > MOST_VALUES:
            raise Refused("the file asks for more arithmetic than a case needs")


class Expressions:
    """Evaluates as it reads `text` from `position`. `token` is the next one, and "" at the end."""

    def __init__(self, text: str, position: int, scope: Scope) -> None:
        self._text, self._scope, self._after, self.token = text, scope, position, ""
        self._depth, self._in_brackets, self._last = 0, False, 0
        self.take()

    def take(self, expected: str | None = None) -> str:
        taken, match = self.token, TOKEN.match(self._text, self._after)
        if expected is not None and taken != expected:
            raise Refused(f"{expected} is missing")
        assert match
        self.position, self._after = match.span(2)
        self._spaced, self.token = bool(match[1]), match[2]
        return taken

    def value(self, rank: int = 0) -> Value:
        self._depth += 1
        if self._depth > MOST_DEPTH:
            raise Refused("it is nested too deeply")
        left = self._signed(lambda: self.value(RANK["unary"]))
        while self.token != "unary" and RANK.get(self.token, -1) >= rank and not self._starts_a_cell():
            operator = self.take()
            right = self._exponent() if "^" in operator else self.value(RANK[operator] + 1)
            self._scope.spend(max(left.size, right.size))
            left = self._range(left, right) if operator == ":" else arithmetic.combined(operator, left, right)
        self._depth -= 1
        return left

    def indices(self, table: Value) -> tuple[Value, Value]:
        """The rows and columns that `(rows, columns)` picks."""
        outer, picked = (self._in_brackets, self._last), []
        self._in_brackets = False
        for before, count in zip("(,", table.shape, strict=True):
            if self.take() != before:
                raise Refused("a table needs a row and a column")
            self._last = count
            everything = self.token == ":" and self.take()
            picked.append(np.arange(count) if everything else arithmetic.positions(self.value(), count))
        self.take(")")
        self._in_brackets, self._last = outer
        self._scope.spend((len(picked[0]) + 1) * (len(picked[1]) + 1))
        return picked[0][:, None], picked[1][None]

    def _starts_a_cell(self) -> bool:
        """In brackets, `1 -2` is two cells, and `1 - 2` one."""
        tight = self._text[self._after : self._after + 1] not in " \t\v"
        return self._in_brackets and self._spaced and self.token in ("+", "-") and tight

    def _exponent(self) -> Value:
        """2^-1^2 is (2^-1)^2."""
        return self._signed(self._primary)

    def _signed(self, operand: Callable[[], Value]) -> Value:
        if self.token not in ("+", "-", "~"):
            return self._primary()
        sign, value = self.take(), operand()
        self._scope.spend(value.size)
        return np.logical_not(value) if sign == "~" else value * (-1.0 if sign == "-" else 1.0)

    def _primary(self) -> Value:
        self._scope.spend()
        token = self.token
        if token == "(":
            return self._enclosed()
        self.take()
        if token == "[":
            return self._joined()
        if re.match(r"\.?\d", token, re.ASCII):
            return scalar(float(token.lower().replace("d", "e")))
        is_call = self.token == "(" and not (self._in_brackets and self._spaced)
        if token in self._scope.values:
            table = self._scope.values[token]
            return table[self.indices(table)] if is_call else table
        if is_call and (token in arithmetic.FUNCTIONS or token == "find"):
            argument = self._enclosed()
            self._scope.spend(argument.size)
            return arithmetic.called(token, argument)
        if token in arithmetic.CONSTANTS or (token == "end" and self._last):
            return scalar(arithmetic.CONSTANTS.get(token, self._last))
        raise Refused(f"{token[:30]!r} is not known" if token.strip() else "a value is missing")

    def _enclosed(self) -> Value:
        outer, self._in_brackets = self._in_brackets, False
        self.take("(")
        value = self.value()
        self.take(")")
        self._in_brackets = outer
        return value

    def _joined(self) -> Value:
        outer, self._in_brackets = self._in_brackets, True
        rows: list[list[Value]] = [[]]
        while self.token != "]":
            if self.token in (";", "\n", ","):
                if self.take() != ",":
                    rows.append([])
                continue
            rows[-1].append(cell := self.value())
            self._scope.spend(cell.size)
            if not self._spaced and self.token not in (";", "\n", ",", "]"):
                raise Refused(f"{self.token[:30]!r} is not known here" if self.token else "] is missing")
        self.take()
        self._in_brackets = outer
        filled = [cells for row in rows if (cells := [cell for cell in row if cell.size])]
        try:
            return np.vstack([np.hstack(cells) for cells in filled]) if filled else np.zeros((0, 0))
        except ValueError:
            raise Refused("the parts in brackets differ in size") from None

    def _range(self, first: Value, last: Value) -> Value:
        if self.token == ":" or first.size != 1 or last.size != 1 or first.item() % 1 or last.item() % 1:
            raise Refused("a range must run from one whole number to another")
        count = max(int(last.item()) - int(first.item()) + 1, 0)
        self._scope.spend(count)
        return float(first.item()) + np.arange(count, dtype=float)[None]
