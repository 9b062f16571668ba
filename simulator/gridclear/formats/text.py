"""The one place where a user's file becomes text."""

import codecs
import math
import stat
import unicodedata
from pathlib import Path

from gridclear.errors import InputError, Problem, suggest
from gridclear.formats.code_pages import UNKNOWN, code_page

MOST_BYTES = 1_000_000_000
UTF8_FIX = "Save it as UTF-8."
FIXED_SPACE = "[\u00a0\u2007\u202f]"  # in a name, it looks like a plain one

# UTF-32's little-endian mark begins with UTF-16's, so it comes first.
BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def read_text(path: Path) -> str:
    """Decode by the byte-order mark, else as UTF-8. Lines end in a line feed."""
    return _decoded(path, read_bytes(path), None, UTF8_FIX)


def read_network_text(path: Path) -> tuple[str, str | None]:
    """The text, and its code page unless it is Unicode. Old cases have all kinds in their comments."""
    text, guess = read_guessing(path, None, UTF8_FIX)
    if guess == UNKNOWN:
        return _decoded(path, read_bytes(path), "latin-1", UTF8_FIX), "latin-1"
    return text, guess


def read_guessing(path: Path, encoding: str | None, fix: str) -> tuple[str, str | None]:
    """The text, and the code page if it had to be told from the bytes.

    If that is `UNKNOWN`, each byte beyond ASCII has become U+FFFD.
    """
    data = read_bytes(path)
    try:
        return _decoded(path, data, encoding, fix), None
    except InputError:
        if encoding or _marked(data) or b"\0" in data:
            raise
    if (guess := code_page(data)) != UNKNOWN:
        return _decoded(path, data, guess, fix), guess
    return _decoded(path, data.decode("ascii", "replace").encode(), None, fix), guess


def check_unpacked(path: Path, size: int, ratio: float = math.inf) -> None:
    """Refuse a compressed file by the size that it declares, before any of it is unpacked."""
    if size > min(MOST_BYTES, max(ratio * path.stat().st_size, MOST_BYTES / 100)):
        limit = f"the limit of {MOST_BYTES / 1e9:g} GB" if size > MOST_BYTES else f"{ratio:g} times its size"
        raise InputError(
            Problem(
                path,
                f"it unpacks to {size / 1e6:,.0f} MB, more than {limit}.",
                "Save the table alone, as CSV.",
            )
        )


def _marked(data: bytes) -> str | None:
    for mark, name in BYTE_ORDER_MARKS:
        if data.startswith(mark):
            return name
    # Without a mark, UTF-16 shows in the zero half of each ASCII character.
    even, odd = data[:2000:2].count(0), data[1:2000:2].count(0)
    if max(even, odd) > min(len(data), 2000) / 4 and min(even, odd) < max(even, odd) / 10:
        return "utf-16-be" if even > odd else "utf-16-le"
    return None


def _decoded(path: Path, data: bytes, fallback: str | None, fix: str) -> str:
    marked = _marked(data)
    for encoding in [marked] if marked else ["utf-8", *filter(None, [fallback])]:
        try:
            text = data.decode(encoding)
            break
        except UnicodeError as error:
            line = data.count(b"\n", 0, getattr(error, "start", 0)) + 1
    else:
        raise InputError(Problem(path, f"this is not {encoding} text.", fix, line))
    if "\0" in text:
        line = text.count("\n", 0, text.index("\0")) + 1
        raise InputError(
            Problem(path, "this is a binary file, or a damaged one.", "Save it as UTF-8 text.", line)
        )
    # An accent is one character or two, by the system that saved it. DOS ended a file with Ctrl-Z.
    text = unicodedata.normalize("NFC", text).lstrip("\ufeff").removesuffix("\x1a")
    return text.replace("\r\n", "\n").replace("\r", "\n")


def missing_file_fix(path: Path) -> str:
    try:
        hint = suggest(path.name, [other.name for other in path.parent.iterdir()])
    except (OSError, ValueError):
        hint = ""
    return hint if hint.startswith("Did") else "Check the path."


def read_bytes(path: Path, count: int = -1) -> bytes:
    try:
        about = path.stat()
        if not stat.S_ISREG(about.st_mode):
            raise InputError(Problem(path, "this is a folder or a device, not a file.", "Name a file."))
        if about.st_size > MOST_BYTES:
            cause = f"it has {about.st_size / 1e9:.2f} GB, more than the limit of {MOST_BYTES / 1e9:g} GB."
            raise InputError(Problem(path, cause, "Check that it is the right file, or split the study."))
        with path.open("rb") as file:
            return file.read(count)
    except FileNotFoundError:
        raise InputError(Problem(path, "there is no such file.", missing_file_fix(path))) from None
    except OSError as error:
        cause = f"it cannot be read ({error.strerror})."
        raise InputError(Problem(path, cause, "Name a file that you may read.")) from None
