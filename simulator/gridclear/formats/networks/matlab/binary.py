"""MATLAB's .mat files, as its save and MATPOWER's savecase write them. SciPy reads them."""

import struct
import warnings
import zlib
from io import BytesIO
from math import prod
from pathlib import Path
from typing import Any

from gridclear.errors import InputError, Problem
from gridclear.formats.networks.case_tables import MOST_BYTES, SMALLER_FIX
from gridclear.formats.networks.matlab.octave import MARK, read_octave
from gridclear.formats.text import read_bytes

HEADER_BYTES, MOST_DEPTH = 128, 20
MATRIX, COMPRESSED = 14, 15
DATA_TYPES = {1, 2, 3, 4, 5, 6, 7, 9, 12, 13, 16, 17, 18}
CELL, STRUCT, CHAR, SPARSE, LAST_NUMERIC, COMPLEX = 1, 2, 4, 5, 15, 0x800
OBJECTS, EMPTY = (3, 16, 17), struct.pack("<II", MATRIX, 0)
VERSION_5, VERSION_7_3 = b"\x00\x01IM", b"\x00\x02IM"  # the first serves versions 6 and 7
SAVE_FIX = "Save the case again with save -v7."


def read_struct(path: Path) -> dict[str, Any]:
    """The fields of the file's one case, or its variables if the case is not in a struct."""
    from scipy.io import loadmat

    data = read_bytes(path)
    if data.startswith(MARK):
        return read_octave(path)
    if data[124:HEADER_BYTES] not in (VERSION_5, VERSION_7_3):
        raise InputError(Problem(path, "this is no .mat file of version 6, 7 or 7.3.", SAVE_FIX))
    try:
        if data[124:HEADER_BYTES] == VERSION_7_3:
            from gridclear.formats.networks.matlab.hdf5 import read_hdf5

            return read_hdf5(path)
        plain = _unpacked(path, memoryview(data)[HEADER_BYTES:])
        with warnings.catch_warnings(action="error"):
            variables = loadmat(BytesIO(data[:HEADER_BYTES] + plain))  # type: ignore[arg-type]
    except InputError:
        raise
    except Exception as error:  # the libraries raise many kinds
        cause = f"this file is damaged ({str(error)[:80]})."
        raise InputError(Problem(path, cause, SAVE_FIX)) from None
    named = {name: value for name, value in variables.items() if not name.startswith("__")}
    cases = {name: value for name, value in named.items() if "bus" in (value.dtype.names or ())}
    if "mpc" in cases:
        cases = {"mpc": cases["mpc"]}
    if not cases:
        return named
    if sum(case.size for case in cases.values()) != 1 or len(cases) > 1:
        raise InputError(Problem(path, "this file does not hold exactly one case.", "Save one, as mpc."))
    [case] = cases.values()
    return {name: case[name].item() for name in case.dtype.names}


def _unpacked(path: Path, data: memoryview) -> bytes:
    """Unpacked and checked, since SciPy trusts a file's sizes and types."""
    parts, room = [], MOST_BYTES
    while len(data):
        kind, size = struct.unpack_from("<II", data)
        part, data = bytes(data[: 8 + size]), data[8 + size :]
        if kind == COMPRESSED:
            stream = zlib.decompressobj()
            part = stream.decompress(part[8:], room + 1)
            if len(part) <= room and not stream.eof:
                raise ValueError("it is cut short")
        if (room := room - len(part)) < 0:
            raise InputError(
                Problem(path, f"this file unpacks to over {MOST_BYTES / 1e6:.0f} MB.", SMALLER_FIX)
            )
        [(kind, body)] = _elements(memoryview(part), overstated=True)
        if (checked := _checked(kind, body, 0)) != EMPTY:
            parts.append(checked)
    return b"".join(parts)


def _elements(data: memoryview, overstated: bool = False) -> list[tuple[int, memoryview]]:
    found, at = [], 0
    while at < len(data):
        kind, size = struct.unpack_from("<II", data, at)
        start, after = at + 8, at + 8 + size + -size % 8
        if kind >> 16:  # up to four bytes share their tag
            kind, size, start, after = kind & 0xFFFF, kind >> 16, at + 4, at + 8
        if start + size > min(after, len(data)) and not overstated:
            raise ValueError("a part is cut short")
        found.append((kind, data[start : start + size]))
        at = after
    return found


def _checked(kind: int, body: memoryview, depth: int) -> bytes:
    """An object or a function, such as the model in runopf's results, becomes an empty array."""
    if kind != MATRIX or depth > MOST_DEPTH:
        raise ValueError("a part is no array")
    if not len(body) or body[8] in OBJECTS:
        return EMPTY
    (_, flags), (_, sizes), name, *rest = elements = _elements(body)
    word, _ = struct.unpack("<II", flags)
    form, shape = word & 0xFF, sizes.cast("i").tolist()
    count, plain = prod(shape), {CELL: 0, STRUCT: 2}.get(form, len(rest))
    if form == STRUCT:
        wanted = 2 + count * (len(rest[1][1]) // struct.unpack("<i", rest[0][1])[0])
    else:
        wanted = count if form == CELL else (3 if form == SPARSE else 1) + bool(word & COMPLEX)
    if (
        form not in (CELL, STRUCT, *range(CHAR, LAST_NUMERIC + 1))
        or not 2 <= len(shape) <= 8
        or min(shape) < 0
        or len(rest) != wanted
        or (form != SPARSE and max(count, *shape) > max(len(body), 100_000))
        or any(each not in DATA_TYPES for each, _ in [name, *rest[:plain]])
    ):
        raise ValueError("an array's sizes or types do not fit")
    parts = [_packed(*each) for each in elements[: 3 + plain]]
    return _packed(MATRIX, b"".join([*parts, *(_checked(*inner, depth + 1) for inner in rest[plain:])]))


def _packed(kind: int, body: bytes | memoryview) -> bytes:
    return b"".join([struct.pack("<II", kind, len(body)), body, bytes(-len(body) % 8)])
