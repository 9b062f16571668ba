"""Tables saved as text."""

import csv
import re
from collections.abc import Iterator
from itertools import chain, islice
from pathlib import Path

from gridclear.formats.code_pages import UNKNOWN
from gridclear.formats.tables.sheet import MOST_TITLE_LINES, PADDING, Row, Sheet, is_blank
from gridclear.formats.text import read_guessing

DELIMITERS = ",;\t|"
ENCODING_FIX = 'Save it as UTF-8, or name its code page in data.encoding, such as "cp1252" or "cp949".'
END = "\0"  # a last line, which an open quote would swallow


def read_csv(path: Path, sheet: Sheet, encoding: str | None) -> None:
    text, guess = read_guessing(path, encoding, ENCODING_FIX)
    sheet.check_size(line_count := text.count("\n"), 0)
    (sheet.header_line, start, delimiter), title = _find_header(text, sheet)
    sheet.delimiter = delimiter
    sheet.skip_title(title)
    rows = _rows(text, start, sheet.header_line, delimiter, sheet)
    _, header = next(rows, (0, [""]))
    if guess == UNKNOWN and not sheet.likeness(header):
        sheet.stop(sheet.header_line, "this is not utf-8 text.", ENCODING_FIX)
    sheet.check_size(line_count - sheet.header_line, len(header))
    sheet.fill(header, rows)
    if '"' in text:
        swallowed = "a quote runs on into the next row.", "Close it, or remove it."
        sheet.refuse_cells(rf"\n[^\n]*[{delimiter}]", lambda _: swallowed)
    if guess == UNKNOWN:  # which does not matter in a title or a remark
        sheet.refuse_cells("\ufffd", lambda _: ("this is not utf-8 text.", ENCODING_FIX))
    elif guess:
        sheet.note(f"it is not UTF-8, and is read as {guess}; data.encoding names another code page.")


def _find_header(text: str, sheet: Sheet) -> tuple[tuple[int, int, str], list[Row]]:
    """The line most like the header, where it starts, and its delimiter; and the rows above it."""
    filled = (line for line in re.finditer(r"[^\n]+", text) if line[0].strip(DELIMITERS + PADDING + '"'))
    top = list(islice(filled, MOST_TITLE_LINES))
    if not top:
        sheet.stop(None, "the file is empty.", f"Add a header: {', '.join(sheet.layout.names)}.")

    def split(line: re.Match[str], delimiter: str) -> list[str]:
        return [cell.strip().strip('"') for cell in line[0][:20_000].split(delimiter)]

    def delimiter_of(line: re.Match[str]) -> str:
        return max(DELIMITERS, key=lambda each: (sheet.likeness(cells := split(line, each)), len(cells)))

    def number(line: re.Match[str]) -> int:
        return text.count("\n", 0, line.start()) + 1

    at = sheet.header_among([split(line, delimiter_of(line)) for line in top])
    above, header, delimiter = top[:at], top[at], delimiter_of(top[at])
    # Blocks that were pasted together need not share a delimiter.
    its_own = max(DELIMITERS, key=lambda each: sum(line[0].count(each) for line in above))
    title = [(number(line), split(line, its_own)) for line in above]
    return (number(header), header.start(), delimiter), title


def _rows(text: str, start: int, first_line: int, delimiter: str, sheet: Sheet) -> Iterator[Row]:
    lines = (match[0] for match in re.compile(r"[^\n]*\n|[^\n]+").finditer(text, start))
    reader = csv.reader(chain(lines, [END]), delimiter=delimiter, skipinitialspace=True)
    line = first_line
    try:
        for row in reader:
            if row and row[-1].endswith(END):
                if row != [END]:
                    sheet.stop(line, "a quote is never closed.", "Close it, or remove it.")
            elif not is_blank(row):
                yield line, row
            line = first_line + reader.line_num
    except csv.Error as error:
        sheet.stop(line, f"this is not CSV ({error}).", "Look for a stray quote.")
