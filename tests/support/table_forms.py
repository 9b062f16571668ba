"""One table, saved in the many ways that people save tables. A table is a list of rows, the header first."""

import csv
import io
from datetime import UTC, datetime, timedelta, timezone
from zoneinfo import ZoneInfo

import openpyxl
import pandas as pd
import pytest
import xlsxwriter

import gridclear
from gridclear.formats.scenario.python_objects import save_object
from gridclear.formats.tables import columns
from gridclear.formats.tables.table import Dialect, Table

# With a column for each name:
WIDE = (
    columns.AVAILABILITY,
    columns.AVAILABILITY_FORECAST,
    columns.RESERVES,
    columns.RESERVES_FORECAST,
    columns.RATINGS,
    columns.INFLOWS,
)
LAYOUTS = [
    layout.headed_by(["north_wind", "sun"] * (layout in WIDE))
    for layout in vars(columns).values()
    if isinstance(layout, columns.Layout) and layout is not columns.BUSES  # it has only names after the first
]


def as_text(rows, delimiter=",", number="{}".format, time=str, name=str, end="\n", quoting=csv.QUOTE_MINIMAL):
    def cell(value):
        kind = time if isinstance(value, datetime) else name if isinstance(value, str) else number
        return "" if value is None else kind(value)

    text = io.StringIO()
    writer = csv.writer(text, delimiter=delimiter, lineterminator=end, quoting=quoting)
    writer.writerows(map(cell, row) for row in rows)
    return text.getvalue()


def marked(decimal, thousands):
    return lambda value: f"{value:,}".translate({ord("."): decimal, ord(","): thousands})


def text_form(encoding="utf-8", above="", change=list, **style):
    return lambda rows, path: path.write_bytes((above + as_text(change(rows), **style)).encode(encoding))


def times_as(spelling, hours=None):
    zone = None if hours is None else timezone(timedelta(hours=hours))
    return text_form(
        time=lambda time: spelling.format(time.replace(tzinfo=UTC).astimezone(zone) if zone else time)
    )


def workbook(rows, path, change=None):
    book = openpyxl.Workbook()
    for row in rows:
        book.active.append(row)
    if change:
        change(book)
    book.save(path)


def as_frame(rows):
    return pd.DataFrame(rows[1:], columns=rows[0])


def frame_form(change=lambda frame: frame):
    return lambda rows, path: save_object(("data", "table"), change(as_frame(rows)), path.parent).rename(path)


def _worked_out_formulas(rows, path):
    """As a spreadsheet saves them: with their results."""
    with xlsxwriter.Workbook(path, {"default_date_format": "d/m/yy h:mm"}) as book:
        book.calc_on_load = False
        sheet = book.add_worksheet()
        for row, values in enumerate(rows):
            for column, value in enumerate(values):
                if isinstance(value, datetime):
                    sheet.write_datetime(row, column, value)
                else:
                    sheet.write_formula(row, column, "=Other!A1", None, "" if value is None else value)


def _among_other_sheets(book):
    book.create_sheet("Read me", 0).append(["Figures for January"])
    book.copy_worksheet(book["Sheet"]).sheet_state = "hidden"


def _hide(book):
    book.active.row_dimensions[2].hidden = book.active.column_dimensions["B"].hidden = True


def _from_1904(book):
    book.epoch = openpyxl.utils.datetime.CALENDAR_MAC_1904


def _drifting(value):
    return value - timedelta(seconds=0.04) if isinstance(value, datetime) else value


FORMS = {
    "clean": text_form(),
    "byte-order mark": text_form("utf-8-sig"),
    "utf-16": text_form("utf-16", delimiter="\t", end="\r\n"),
    "utf-16 without its mark": text_form("utf-16-le"),
    "utf-16 big-endian": text_form("utf-16-be", above="\ufeff"),
    "windows code page": text_form("cp1252", above="Prévision \u2013 Zürich, €\n"),
    "korean code page": text_form("cp949", above="전력 수요\n"),
    "any code page in a title": text_form("cp1251", above="Нагрузка\n"),
    "old mac line ends": text_form(end="\r"),
    "all quoted": text_form(quoting=csv.QUOTE_ALL),
    "semicolons and decimal commas": text_form(delimiter=";", number=marked(",", "")),
    "quoted decimal commas": text_form(number=marked(",", "")),
    "tabs": text_form(delimiter="\t"),
    "bars": text_form(delimiter="|"),
    "declared delimiter": text_form(above="sep=;\n", delimiter=";"),
    "thousands commas": text_form(number=marked(".", ",")),
    "thousands points": text_form(delimiter=";", number=marked(",", ".")),
    "thousands spaces": text_form(delimiter=";", number=marked(",", "\u202f")),
    "thousands apostrophes": text_form(number=marked(".", "'")),
    "exponents": text_form(number="{:E}".format),
    "capital headers": text_form(
        change=lambda rows: [[h.upper().replace("_", " ") for h in rows[0]], *rows[1:]]
    ),
    "padding": text_form(name=" {}\u00a0\u200b".format, number="  {} ".format, time="{}\t".format),
    "blank rows": text_form(change=lambda rows: [[], rows[0], [None] * 3, rows[1], [" "], *rows[2:], []]),
    "blank columns": text_form(change=lambda rows: [[None, *row, None] for row in rows]),
    "title": text_form(above='Total\n"Unit", as of 3 May; draft\n\n'),
    "remarks": text_form(change=lambda rows: [[*row, '# Why, "and"\nwho, when'] for row in rows]),
    "row numbers": text_form(
        change=lambda rows: [[None, *rows[0]], *([n, *r] for n, r in enumerate(rows[1:]))]
    ),
    "day first": times_as("{:%d/%m/%Y %H:%M}"),
    "month first": times_as("{:%m/%d/%Y %I:%M:%S %p}"),
    "short year": times_as("{:%m/%d/%y %H:%M}"),
    "dotted date": times_as("{:%d.%m.%Y %H:%M}"),
    "month name": times_as("{:%a, %d-%b-%y %H:%M}"),
    "long date": times_as("{:%B %dth, %Y %I:%M %p}"),
    "korean date": times_as("{:%Y년 %m월 %d일 오전 %I:%M}"),
    "digits only": times_as("{:%Y%m%d%H%M}"),
    "offset": times_as("{:%Y-%m-%dT%H:%M%z}", -3.5),
    "named offset": times_as("{:%Y/%m/%d %H:%M} UTC+9", 9),
    "zulu": times_as("{:%Y-%m-%dT%H:%M:%S}.000Z"),
    "workbook": workbook,
    "workbook with a title": lambda rows, path: workbook(
        [["Total"], [], *([None, *row] for row in rows)], path
    ),
    "numbers stored as text": lambda rows, path: workbook(csv.reader(io.StringIO(as_text(rows))), path),
    "formulas": _worked_out_formulas,
    "several sheets": lambda rows, path: workbook(rows, path, _among_other_sheets),
    "hidden rows": lambda rows, path: workbook(rows, path, _hide),
    "1904 dates": lambda rows, path: workbook(rows, path, _from_1904),
    "drifting dates": lambda rows, path: workbook([list(map(_drifting, row)) for row in rows], path),
    "frame": frame_form(),
    "frame of objects": frame_form(lambda frame: frame.astype(object)),
    "nullable frame": frame_form(pd.DataFrame.convert_dtypes),
    "frame with an index": frame_form(lambda frame: frame.set_index(frame.columns[0])),
    "frame with an unnamed index": frame_form(
        lambda frame: frame.set_index(frame.columns[0]).rename_axis(None)
    ),
    "frame from pandas' own file": lambda rows, path: as_frame(rows).to_parquet(path, index=True),
}


def has_times(layout, name):
    return layout[name] and layout[name].unit == "date-time"


def read(path, layout, **dialect):
    table = Table(path, layout, Dialect(ZoneInfo(dialect.pop("zone", "UTC")), **dialect))
    columns = {
        name: [datetime.fromtimestamp(us / 1e6, UTC).replace(tzinfo=None) for us in table.times(name)]
        if has_times(layout, name)
        else (table.numbers(name).tolist() if place else table.text(name))
        for place, name in enumerate([*layout.names, *table.bus_columns])
        if name in table
    }
    table.raise_problems()
    return [list(columns), *map(list, zip(*columns.values(), strict=True))]


def refusal(path, layout, **dialect):
    with pytest.raises(gridclear.InputError) as error:
        read(path, layout, **dialect)
    assert str(path) in str(error.value)
    return error.value.problems[0]
