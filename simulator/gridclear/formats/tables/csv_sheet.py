"""Tables saved as text."""

import csv
import re
from collections.abc import Iterator
from itertools import chain, islice
from pathlib import Path

import pyarrow as pa
import pyarrow.compute as pc
from pyarrow import csv as arrow_csv

from gridclear.formats.code_pages import UNKNOWN
from gridclear.formats.tables.header_row import MOST_TITLE_LINES, header_among, likeness, skip_title
from gridclear.formats.tables.sheet import PADDING, Row, Sheet, column_name, is_blank, trimmed
from gridclear.formats.text import read_guessing

DELIMITERS = ",;\t|"
ENCODING_FIX = 'Save it as UTF-8, or name its code page in data.encoding, such as "cp1252" or "cp949".'
BLOCK_BYTES, BLOCK_BYTES_A_COLUMN = 2**20, 2**12
END = "\0"  # a last line, which an open quote would swallow


def read_csv(path: Path, sheet: Sheet) -> None:
    text, guess = read_guessing(path, sheet.dialect.encoding, ENCODING_FIX)
    sheet.check_size(line_count := text.count("\n"), 0)
    (sheet.header_line, start, delimiter), title = _find_header(text, sheet)
    sheet.delimiter = delimiter
    skip_title(sheet, title)
    rows = _rows(text, start, sheet.header_line, delimiter, sheet)
    _, header = next(rows, (0, [""]))
    if guess == UNKNOWN and not likeness(sheet, header):
        sheet.stop(sheet.header_line, "this is not utf-8 text.", ENCODING_FIX)
    sheet.check_size(line_count - sheet.header_line, len(header))
    if plain := _plain_columns(text, start, header, delimiter):
        assert sheet.header_line
        sheet.lines = range(sheet.header_line + 1, sheet.header_line + 1 + len(plain[0]))
        sheet.header, sheet.cells = header, plain
    else:
        sheet.fill(header, rows)
    if not plain and '"' in text:
        swallowed = "a quote runs on into the next row.", "Close it, or remove it."
        sheet.bad_cells[rf"\n[^\n]*[{delimiter}]"] = lambda _: swallowed
    if guess == UNKNOWN:  # which does not matter in a title or a remark
        sheet.bad_cells["\ufffd"] = lambda _: ("this is not utf-8 text.", ENCODING_FIX)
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
        found = [each for each in DELIMITERS if each in line[0]] or [","]
        return max(found, key=lambda each: (likeness(sheet, cells := split(line, each)), len(cells)))

    def number(line: re.Match[str]) -> int:
        return text.count("\n", 0, line.start()) + 1

    at = header_among(sheet, [split(line, delimiter_of(line)) for line in top])
    above, header, delimiter = top[:at], top[at], delimiter_of(top[at])
    # Blocks that were pasted together need not share a delimiter.
    its_own = max(DELIMITERS, key=lambda each: sum(line[0].count(each) for line in above))
    title = [(number(line), split(line, its_own)) for line in above]
    return (number(header), header.start(), delimiter), title


def _plain_columns(text: str, start: int, header: list[str], delimiter: str) -> list[pa.Array] | None:
    """Arrow splits a table many times faster. None unless every line is a whole row under named
    columns, with no quote or blank row, since anything else needs a row-by-row look."""
    body = text[start:].partition("\n")[2].rstrip("\n")
    if not body or '"' in body or not all(map(column_name, header)):
        return None
    names = [str(place) for place in range(len(header))]
    # Each block costs as much again for each column, so a wide table needs few of them.
    block_size = max(BLOCK_BYTES, BLOCK_BYTES_A_COLUMN * len(header))
    try:
        table = arrow_csv.read_csv(
            pa.py_buffer(body.encode()),
            arrow_csv.ReadOptions(use_threads=False, column_names=names, block_size=block_size),
            arrow_csv.ParseOptions(delimiter=delimiter, quote_char=False),
            arrow_csv.ConvertOptions(column_types=dict.fromkeys(names, pa.large_string()), check_utf8=False),
        )
    except pa.ArrowInvalid:
        return None
    columns = [column.combine_chunks() for column in table.columns]
    if not body.isascii() or any(space in body for space in PADDING if space.isascii() and space != "\n"):
        columns = list(map(trimmed, columns))
    is_whole = len(table) == body.count("\n") + 1 and pc.all(pc.not_equal(columns[0], "")).as_py()
    return columns if is_whole else None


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
