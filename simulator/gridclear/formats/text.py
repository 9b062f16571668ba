"""The one place where a user's file becomes text."""

import codecs
import unicodedata
from pathlib import Path

from gridclear.errors import InputError, Problem, suggest

# UTF-32's little-endian mark begins with UTF-16's, so it comes first.
BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def read_text(path: Path, fallback: str | None = None, fix: str = "Save it as UTF-8.") -> str:
    """Decode by the byte-order mark, else as UTF-8, else by `fallback`. Lines end in a line feed."""
    data = _read_bytes(path)
    marked = next((name for mark, name in BYTE_ORDER_MARKS if data.startswith(mark)), None)
    for encoding in [marked] if marked else ["utf-8", *filter(None, [fallback])]:
        try:
            text = data.decode(encoding)
            break
        except UnicodeDecodeError as error:
            line = data.count(b"\n", 0, error.start) + 1
    else:
        raise InputError(Problem(path, f"this is not {encoding} text.", fix, line))
    if "\0" in text:
        raise InputError(
            Problem(path, "this is a binary file, or UTF-16 without its mark.", "Save it as UTF-8 text.")
        )
    # An accent is one character or two, by the system that saved it.
    return unicodedata.normalize("NFC", text).replace("\r\n", "\n").replace("\r", "\n")


def missing_file_fix(path: Path) -> str:
    try:
        hint = suggest(path.name, [other.name for other in path.parent.iterdir()])
    except (OSError, ValueError):
        hint = ""
    return hint if hint.startswith("Did") else "Check the path."


def _read_bytes(path: Path) -> bytes:
    try:
        return path.read_bytes()
    except FileNotFoundError:
        raise InputError(Problem(path, "there is no such file.", missing_file_fix(path))) from None
    except OSError as error:
        cause = f"it cannot be read ({error.strerror})."
        raise InputError(Problem(path, cause, "Name a file that you may read.")) from None
