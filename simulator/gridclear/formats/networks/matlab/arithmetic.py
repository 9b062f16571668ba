"""MATLAB's operators and a few of its functions, on real matrices. Comparisons give Boolean ones."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

Value = NDArray[Any]
"""Always of two dimensions."""


class Refused(Exception):
    """Carries why a statement cannot be applied."""


OPERATORS: dict[str, Callable[[Value, Value], Value]] = {
    "|": np.logical_or, "&": np.logical_and,
    "==": np.equal, "~=": np.not_equal, "<": np.less, "<=": np.less_equal, ">": np.greater,
    ">=": np.greater_equal,
    "+": np.add, "-": np.subtract, "*": np.multiply, ".*": np.multiply, "/": np.divide, "./": np.divide,
    "^": np.power, ".^": np.power,
}  # fmt: skip
FUNCTIONS: dict[str, Callable[[Value], Value]] = {
    "abs": np.abs, "sqrt": np.sqrt, "exp": np.exp, "log": np.log, "sin": np.sin, "cos": np.cos, "tan": np.tan,
    "asin": np.arcsin, "acos": np.arccos, "atan": np.arctan, "isinf": np.isinf, "isnan": np.isnan,
}  # fmt: skip
CONSTANTS = {"pi": np.pi, "Inf": np.inf, "inf": np.inf, "NaN": np.nan, "nan": np.nan}


def scalar(number: float) -> Value:
    return np.full((1, 1), float(number))


def combined(operator: str, left: Value, right: Value) -> Value:
    by_element = {"*": 1 in (left.size, right.size), "/": right.size == 1, "^": left.size == right.size == 1}
    if not by_element.get(operator, True):
        raise Refused(f"{operator} between tables is matrix algebra")
    if left.shape != right.shape and 1 not in (left.size, right.size):
        raise Refused(f"the two sides of {operator} differ in size")
    result = OPERATORS[operator](left.astype(float), right.astype(float))
    if "^" in operator:
        _check_real(result, left + 0.0 + right)
    return result


def called(name: str, argument: Value) -> Value:
    if name == "find":
        found = np.flatnonzero(argument.T) + 1.0
        return found[None] if len(argument) == 1 else found[:, None]
    result = FUNCTIONS[name](argument.astype(float))
    _check_real(result, argument)
    return result


def positions(index: Value, count: int) -> Value:
    """From 0, for numbers from 1 or a mask."""
    flat = np.flatnonzero(index.T) + 1 if index.dtype == bool else index.T.ravel()
    if not ((flat >= 1) & (flat <= count) & (flat % 1 == 0)).all():
        raise Refused(f"an index is not a whole number from 1 to {count}")
    return flat.astype(np.int64) - 1


def _check_real(result: Value, given: Value) -> None:
    if (np.isnan(result) & ~np.isnan(given)).any():
        raise Refused("the result is not a real number")
