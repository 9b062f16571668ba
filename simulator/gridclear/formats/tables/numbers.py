"""Numbers as people write them, a column at a time."""

from collections.abc import Iterable
from contextlib import suppress
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from gridclear.arrays import Flags, Floats, Ints
from gridclear.formats.cells import Decimal
from gridclear.formats.tables.measures import MONEY, kind_of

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
MARKS: tuple[Decimal, ...] = ".", ","
NO_NAME = "^(?:n/a|n[.]a[.])?$"
MISSING = f"{NO_NAME}|^(?:na|nan|nat|<na>|null|n/e|--?|\u2013|\u2014)$"
"""How exports say that a cell is empty. A name such as NA may be meant."""
BARE = b"0123456789.,+-eE \0"
DRESSED = (
    r"^(?P<open>[(]?)(?P<sign>[-+\x{2212}]?)(?P<before>[^-+\x{2212}0-9.,()\x00]*)(?P<inner>[(]?)"
    rf"(?P<number>\x00?[-+\x{{2212}}]?[.,]?[0-9](?:[0-9.,{SPACES}]*[0-9])?(?:[eE][-+]?[0-9]+)?)"
    r"(?P<after>[^0-9()][^()]*)?(?P<close>[)]?)$"
)


class Undressed(NamedTuple):
    """A column without the currency signs and units in its cells."""

    bare: pa.Array
    units: tuple[str, ...] = ()
    unit_of_row: Ints | None = None
    has_brackets: bool = False


def undressed(cells: pa.Array) -> Undressed:
    """A cell with any other text stays as it is. Accountants put a negative number in brackets.

    >>> found = undressed(pa.array(["$1,200.50", "($3)", "85%", "G1"], pa.large_string()))
    >>> found.bare.to_pylist(), found.units
    (['1,200.50', '-3', '85', 'G1'], ('$', '%', ''))
    """
    if not is_text(cells) or not _bytes(cells).translate(None, BARE):
        return Undressed(cells)
    found = pc.extract_regex(cells, DRESSED)
    part = {each.name: pc.struct_field(found, each.name).fill_null("") for each in found.type}
    has = {name: np.asarray(pc.not_equal(texts, "")) for name, texts in part.items()}
    words = _glued(part["before"], pa.scalar("|", cells.type), part["after"]).dictionary_encode()
    units = [_unit(*text.split("|", 1)) for text in words.dictionary.to_pylist()]
    unit_of_row, is_bracketed = words.indices.to_numpy(), has["open"] | has["inner"]
    is_number = has["number"] & np.array([unit is not None for unit in units], bool)[unit_of_row]
    is_number &= is_bracketed == has["close"]
    sign = pc.if_else(is_bracketed, _glued(pa.scalar("-", cells.type), part["sign"]), part["sign"])
    bare = pc.if_else(is_number, _glued(sign, part["number"]), cells)
    stated = tuple(unit or "" for unit in units) if any(units) else ()
    return Undressed(bare, stated, unit_of_row, bool((is_number & is_bracketed).any()))


def _unit(before: str, after: str) -> str | None:
    """Only a currency stands before its number."""
    unit = before.strip() + after.strip()
    is_sound = kind_of(unit) and (not before.strip() or kind_of(before) == MONEY)
    return unit if is_sound or not unit else None


def _glued(*texts: pa.Array | pa.Scalar) -> pa.Array:
    return pc.binary_join_element_wise(*texts, pa.scalar("", texts[0].type))


def last_digit(values: Floats) -> float:
    """The place value of the last digit that they were written with.

    >>> last_digit(np.array([12.5, 0.25]))
    0.01
    """
    return next((10.0**-places for places in range(9) if (values.round(places) == values).all()), 1e-9)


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
    return mark.encode() in _bytes(cells)


def _bytes(cells: pa.Array) -> bytes:
    characters = cells.buffers()[2]
    return b"" if characters is None else characters.to_pybytes()


def _matches(cells: pa.Array, pattern: str) -> Flags:
    return np.asarray(pc.match_substring_regex(cells, pattern), bool)


def _floats(cells: pa.Array) -> Floats:
    return np.array(pc.cast(cells, pa.float64(), safe=False).to_numpy(zero_copy_only=False))
