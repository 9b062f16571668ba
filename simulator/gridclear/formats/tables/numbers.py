"""Numbers as people write them, a column at a time."""

from collections.abc import Iterable
from contextlib import suppress

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from gridclear.arrays import Flags, Floats
from gridclear.formats.cells import Decimal

EXACT = "\0"
"""Starts the text of a cell that its file holds as a number, which no decimal mark bears on."""

SPACES = " \u00a0\u202f\u2009'\u2019"
GROUPING = {".": f"[,{SPACES}]", ",": f"[.{SPACES}]"}
EITHER_WAY = "^[-+\u2212]?[1-9][0-9]{0,2}[.,][0-9]{3}$"
NUMBER = {
    mark: "^[-+\u2212]?(?:(?:[0-9]+"
    f"|[1-9][0-9]{{0,2}}(?:{group}[0-9]{{3}})+"
    f"|[1-9][0-9]?(?:{group}[0-9]{{2}})+{group}[0-9]{{3}}"  # lakhs and crores
    f")(?:[{mark}][0-9]*)?|[{mark}][0-9]+)(?:[eE][-+]?[0-9]+)?$"
    for mark, group in GROUPING.items()
}


def parse(cells: pa.Array, decimal: Decimal) -> Floats:
    """NaN where a cell is empty or no number.

    >>> parse(pa.array(["1.234,5", "1.5", ""]), ",").tolist()
    [1234.5, nan, nan]
    """
    if not is_text(cells):
        return _floats(cells)
    with suppress(pa.ArrowInvalid):  # most columns need none of the slow patterns below
        if decimal == ".":
            return _floats(cells)
        if not _holds(cells, "."):
            return _floats(pc.replace_substring(cells, ",", "."))
    plain = pc.replace_substring_regex(cells, GROUPING[decimal], "")
    plain = pc.replace_substring(pc.replace_substring(plain, ",", "."), "\u2212", "-")
    written = pc.if_else(pc.match_substring_regex(cells, NUMBER[decimal]), plain, None)
    return _floats(pc.if_else(pc.starts_with(cells, EXACT), pc.utf8_ltrim(cells, EXACT), written))


def either_way(cells: pa.Array) -> Flags:
    """Where the one mark in a number could be a decimal or a thousands mark."""
    return _matches(cells, EITHER_WAY) if is_text(cells) else np.zeros(len(cells), bool)


def decimal_shown(columns: Iterable[pa.Array]) -> Decimal | None:
    """The mark of the first number that can be read with only one. Columns of words have no say."""
    for cells in filter(is_text, columns):
        point, comma = _matches(cells, NUMBER["."]), _matches(cells, NUMBER[","])
        telling = np.flatnonzero(point != comma)
        if len(telling) and np.sum(point | comma) >= np.sum(_matches(cells, r"^[^\x00]")) / 2:
            return "." if point[telling[0]] else ","
    return None


def doubt_prevails(columns: Iterable[pa.Array]) -> bool:
    """Whether more numbers could be read with either mark than with only one."""
    lead = 0
    for cells in filter(is_text, columns):
        lead += int(
            either_way(cells).sum() - (_matches(cells, NUMBER["."]) != _matches(cells, NUMBER[","])).sum()
        )
    return lead > 0


def have_commas(columns: Iterable[pa.Array]) -> bool:
    """Whether any number has one."""
    return any(
        _holds(cells, ",") and _matches(cells, "^[^a-zA-Z]*,[0-9]+([.][0-9]*)?([eE][-+]?[0-9]+)?$").any()
        for cells in filter(is_text, columns)
    )


def is_text(cells: pa.Array) -> bool:
    return bool(pa.types.is_large_string(cells.type) or pa.types.is_string(cells.type))


def _holds(cells: pa.Array, mark: str) -> bool:
    """Searches the column's bytes at once."""
    characters = cells.buffers()[2]
    return characters is not None and mark.encode() in characters.to_pybytes()


def _matches(cells: pa.Array, pattern: str) -> Flags:
    return np.asarray(pc.match_substring_regex(cells, pattern), bool)


def _floats(cells: pa.Array) -> Floats:
    return np.array(pc.cast(cells, pa.float64(), safe=False).to_numpy(zero_copy_only=False))
