"""Each form of each kind of table gives the values that were saved, or says what is in doubt."""

import zipfile
from datetime import UTC, datetime
from zoneinfo import ZoneInfo

import pandas as pd
import pytest
import xlsxwriter
from pytest import approx

import gridclear
from gridclear.formats import cells, text
from gridclear.formats.scenario import offers
from gridclear.formats.tables import sheet
from gridclear.formats.tables.columns import DEMAND, DEMAND_FORECAST, OFFERS, UNITS
from gridclear.formats.tables.table import Dialect, Table
from support.markets import gen, one_bus
from support.table_forms import FORMS, LAYOUTS, as_frame, as_text, has_times, read, refusal, workbook

TIMES = [datetime(2026, 1, 13, 0, 5), datetime(2026, 1, 13, 0, 0), datetime(2026, 2, 3, 11, 30)]
NUMBERS, NAMES = [1200.5, 1.125, 25000], ["North 1", "G2", "x"]
every_table = pytest.mark.parametrize("layout", LAYOUTS, ids=lambda layout: layout.name)


def sample(layout, names=NAMES):
    """The first column has names, unless it has times. Any other can be read as numbers."""
    header = [name for name in layout.names if name != "period"] + ["7"] * layout.bus_columns
    values = [
        TIMES if has_times(layout, name) else NUMBERS if place else names for place, name in enumerate(header)
    ]
    return [header, *map(list, zip(*values, strict=True))]


@pytest.fixture
def path(tmp_path):
    return tmp_path / "table.xlsx"  # what a file holds decides how it is read


@pytest.mark.parametrize("form", FORMS)
def test_a_form_of_every_table(path, form):
    for layout in LAYOUTS:
        FORMS[form](sample(layout), path)
        assert read(path, layout) == sample(layout), layout.name


@pytest.mark.parametrize("form", ["semicolons and decimal commas", "utf-16", "padding", "workbook", "frame"])
def test_a_whole_scenario_in_one_form_with_unsorted_rows_and_any_case(tmp_path, form):
    first, second = TIMES[1], TIMES[0]
    tables = {
        "demand": [["time", "total"], [second, 60.5], [first, 30.25]],
        "units": [["unit", "bus", "max_mw"], ["Wind", 1, 40.5], ["g1", None, None]],
        "offers": [
            ["unit", "band", "mw", "price"],
            ["WIND", 2, 90, 2.5],
            ["G1", 1, 90, 12.75],
            ["wind", 1, 9, -1],
        ],
        "machines": [["unit", "r"], ["wInd", 0.04]],
    }
    for name, rows in tables.items():
        FORMS[form](rows, tmp_path / f"{name}.xlsx")  # found by their names
    results = one_bus(1, gen(1, 10)).run(tmp_path)
    assert results.prices.lmp.tolist() == [2.5, 12.75] and len(results.manifest["copies"]) == 5
    assert results.dispatch.mw.tolist() == approx([0, 30.25, 20, 40.5])


@pytest.mark.parametrize("form", ["semicolons and decimal commas", "capital headers", "workbook", "frame"])
def test_series_headed_by_names(tmp_path, form):
    """Wind falls from 40.5 to 10.5 MW, and the sun rises. G1 makes up the 60 MW, and holds the reserve."""
    hours = datetime(2026, 1, 13, 1), datetime(2026, 1, 13)
    tables = {
        "units": [
            ["unit", "bus", "reserve_up_price"],
            ["North Wind", 1, None],
            ["#2", 1, None],
            ["G1", 1, 1],
        ],
        "offers": [["unit", "mw", "price"], ["north\u00a0wind", 50, 0], ["#2", 50, 0]],
        "availability": [["time", "#2", "NORTH WIND"], [hours[0], 5.25, 10.5], [hours[1], 0, 40.5]],
        "availability_forecast": [["time", "North Wind"], [hours[0], 20.5], [hours[1], 30.5]],
        "reserves": [["time", "Spin"], [hours[0], 7.5], [hours[1], 2.5]],
    }
    for name, rows in tables.items():
        FORMS[form](rows, tmp_path / f"{name.title()}.CSV")  # found by their names, in any letter case
    toml = "time = {start = 2026-01-13, dispatch_minutes = 60, periods = 2}\n"
    results = one_bus(60, gen(1, 10)).run(tmp_path, toml + "rules.commitment.reserves.spin = {}\n[day_ahead]")
    assert results.dispatch.mw.tolist() == approx([19.5, 40.5, 0, 44.25, 10.5, 5.25])
    assert results["day_ahead/dispatch"].mw.tolist() == approx([29.5, 30.5, 0, 34.25, 20.5, 5.25])
    assert results["day_ahead/dispatch"].reserve_up[::3].tolist() == approx([2.5, 7.5])


def test_a_header_that_fits_two_units_is_refused(tmp_path):
    units, offers = "unit,bus / Wind 1,1 / wind_1,1", "unit,mw,price / Wind 1,9,0 / wind_1,9,0"
    scenario = one_bus(5, gen(1, 10)).write(
        tmp_path, units=units, offers=offers, availability="period,wind_1 / 1,2"
    )
    assert "'Wind 1' or 'wind_1'" in gridclear.check(scenario)[0].cause


@pytest.mark.parametrize("error", ["#REF!", "#N/A", "#NAME?"])
def test_an_error_in_a_header_is_no_remark(path, error):
    path.write_text(f"period,total,{error}\n1,50,20")
    assert refusal(path, DEMAND).cause == f"a header is the error {error}."


def test_a_no_break_space_makes_no_second_owner(tmp_path):
    results = one_bus(5, gen(1, 10), gen(1, 20)).run(tmp_path, units="unit,owner / G1,A B / G2,A\u00a0B")
    assert results.profits.owner.tolist() == ["A B", "A B"]


@pytest.mark.parametrize(
    ("name", "encoding"),
    [("Müller", "cp1252"), ("Électricité São João", "cp1252"), ("한국전력(주)", "cp949")],
)
def test_windows_and_korean_names_are_read_with_a_note(path, name, encoding):
    for layout in LAYOUTS:
        rows = sample(layout, [name, "b", "c"])
        path.write_bytes(f"{name}\n{as_text(rows)}".encode(encoding))
        assert read(path, layout) == rows
        assert encoding in Table(path, layout, Dialect(UTC)).notes[-1]


@pytest.mark.parametrize(
    ("name", "encoding"),
    [
        ("Łódź", "cp1250"),
        ("東京電力", "cp932"),
        ("惭濒灸吠", "gbk"),
        ("国家电网", "gbk"),
        ("Волга", "cp1251"),
    ],
)
def test_another_code_page_is_asked_for(path, name, encoding):
    path.write_bytes(f"unit\nG1\n{name}".encode(encoding))
    problem = refusal(path, UNITS)
    assert problem.line == 3 and "data.encoding" in problem.fix
    assert read(path, UNITS, encoding=encoding)[2] == [name]


@every_table
@pytest.mark.parametrize("form", ["clean", "workbook"])
def test_an_unknown_column_an_empty_cell_and_a_stray_value(path, layout, form):
    rows = sample(layout)
    known = max(rows[0], key=len)
    FORMS[form]([[*row, known + "s"] for row in rows], path)
    problem = refusal(path, layout)
    assert problem.line == 1 and f"Did you mean {known!r}?" in problem.fix and "ignore_columns" in problem.fix
    assert read(path, layout, ignore_columns=[known.upper() + "s"]) == rows

    FORMS[form]([*rows[:2], [*rows[2], 5]], path)
    assert (refusal(path, layout).line, refusal(path, layout).cause) == (
        3,
        "this row has a value under no header.",
    )
    rows[2][-1] = None
    FORMS[form](rows, path)
    assert refusal(path, layout).line == 3 and "is empty" in refusal(path, layout).cause


@every_table
def test_a_mark_that_could_be_either(path, layout):
    header, row = sample(layout)[:2]
    path.write_text(as_text([header, row], ";", number=lambda _: "1.500"))
    assert refusal(path, layout).line == 2 and "data.decimal" in refusal(path, layout).fix
    assert 1.5 in read(path, layout, decimal=".")[1] and 1500 in read(path, layout, decimal=",")[1]
    path.write_text(as_text([header, row], number=lambda _: "1.500"))
    assert 1.5 in read(path, layout)[1] and "thousands" in refusal(path, layout, decimal=",").cause
    for form in ("clean", "workbook", "frame of objects"):  # these show their own
        FORMS[form](sample(layout), path)
        assert read(path, layout, decimal=",") == sample(layout)


@pytest.mark.parametrize("layout", [each for each in LAYOUTS if each["time"]], ids=lambda layout: layout.name)
@pytest.mark.parametrize(
    ("written", "asked", "setting", "meant"),
    [
        ("03/04/2026", "data.date_order", {"date_order": "day-first"}, datetime(2026, 4, 2, 11)),
        ("03/04/2026", "data.date_order", {"date_order": "month-first"}, datetime(2026, 3, 3, 11)),
        ("26/01/13", "year-first", {"date_order": "year-first"}, datetime(2026, 1, 12, 11)),
        (
            "2026-04-05 02:30",
            "data.repeated_hour",
            {"repeated_hour": "in-order"},
            datetime(2026, 4, 4, 13, 30),
        ),
    ],
)
def test_a_time_that_could_be_either(path, layout, written, asked, setting, meant):
    path.write_text(as_text(sample(layout)[:2], time=lambda _: written))
    problem = refusal(path, layout, zone="Pacific/Auckland")
    assert problem.line == 2 and asked in problem.fix
    assert meant in read(path, layout, zone="Pacific/Auckland", **setting)[1]


@pytest.mark.parametrize(
    "written",
    [
        "2026-01-13+01:00",
        "46035.5",
        "1768262400",
        "2026011312",
        "12:30",
        "2026-01-13 00:00 CST",
        "2026-02-30",
    ],
)
def test_what_is_no_clear_time_is_refused(written):
    with pytest.raises(ValueError):
        cells.date_time(written)


@pytest.mark.parametrize(
    ("rows", "prices"),
    [
        ("time,unit,band,mw,price / 2:00,G1,1,9,20 / 2:00,G1,2,9,21 / 2:00,G1,1,9,30", [10, 20, 30]),
        ("time,unit,mw,price / 2:00,G1,9,20 / 2:00,G1,9,21 / 2:30,G1,9,25 / 2:00,G1,9,30", [10, 20, 30]),
        ("time,unit,mw,price / 2:00,G1,9,20 / 2:00,G1,9,30", None),  # two bands, or two hours
        ("time,unit,mw,price / 3:00,G1,9,20 / 2:00,G1,9,30", None),  # not in order
    ],
)
def test_offers_in_the_repeated_hour(tmp_path, rows, prices):
    time = {"zone": "Pacific/Auckland", "start": "2026-04-05T01:00", "dispatch_minutes": 60, "periods": 3}
    overrides = {"time": time, "data.repeated_hour": "in-order"}
    scenario = one_bus(5, gen(1, 10)).write(tmp_path, offers=rows.replace("/ ", "/ 2026-04-05 0"))
    if prices:
        assert gridclear.run(scenario, overrides=overrides).prices.lmp.tolist() == prices
    else:
        assert "UTC offsets" in gridclear.check(scenario, overrides)[0].fix


@pytest.mark.parametrize("form", ["clean", "workbook", "frame"])
@pytest.mark.parametrize(("minutes", "said"), [([0, 5, 5], "same time"), ([0, 5, 15], "data.gaps")])
def test_a_duplicate_time_and_a_gap(tmp_path, form, minutes, said):
    FORMS[form](
        [["time", "total"], *([datetime(2026, 1, 1, 0, m), 1] for m in minutes)], tmp_path / "demand.xlsx"
    )
    (problem,) = gridclear.check(one_bus(1, gen(1, 10)).write(tmp_path))
    assert said in str(problem) and problem.line == (3 if form == "frame" else 4)


@pytest.mark.parametrize(
    ("written", "line", "said"),
    [
        ('unit,#why\nG1,"old\nG2,new\n', 2, "never closed"),
        ('unit,owner\nG1,"North\nG2,South"\n', 2, "runs on"),
        ("# time,unit\n2026-01-01,G1\n", 1, "no column"),
    ],
)
def test_text_that_would_lose_rows_or_columns(path, written, line, said):
    path.write_text(written)
    problem = refusal(path, OFFERS if "time" in written else UNITS)
    assert problem.line == line and said in problem.cause


@pytest.mark.parametrize(
    ("value", "said"),
    [
        ("#DIV/0!", "cell B2 holds the error #DIV/0!"),
        ("=1+1", "never worked out"),
        (True, "not a finite number"),
        (datetime(2026, 1, 2), "not a finite number"),
    ],
)
def test_cells_without_a_value(path, value, said):
    workbook([["unit", "max_mw", "#why"], ["G1", value, "#N/A"]], path)
    assert refusal(path, UNITS).line == 2 and said in refusal(path, UNITS).cause


def test_the_zero_that_a_library_leaves_for_a_formula_is_no_result(path):
    with xlsxwriter.Workbook(path) as book:
        book.add_worksheet().write_column(0, 0, ["unit", "=A1"])
    assert "never worked out" in refusal(path, UNITS).cause


@pytest.mark.parametrize("names", ["unit;owner;max_mw\nG1;1.1", "unit;owner;max_mw\n3.1;North"])
def test_a_name_does_not_show_the_decimal_mark(path, names):
    path.write_text(f"{names};1.200")
    for decimal, mw in ((",", 1200), (".", 1.2)):
        assert Table(path, UNITS, Dialect(ZoneInfo("UTC"), decimal=decimal)).numbers("max_mw") == [mw]
    table = Table(path, UNITS, Dialect(ZoneInfo("UTC")))
    table.numbers("max_mw")
    with pytest.raises(gridclear.InputError, match="thousands"):
        table.raise_problems()


@pytest.mark.parametrize("form", ["clean", "semicolons and decimal commas", "workbook"])
@pytest.mark.parametrize("first", ["max_mw", "maxmw"])
def test_a_table_above_another_is_no_title(path, form, first):
    FORMS[form]([["unit", first], ["G1", 50], ["unit", "bus", "max_mw"], ["New", 3, 10]], path)
    problem = refusal(path, UNITS)
    assert problem.line == 1 and "another follows on line 3" in problem.cause


def test_a_needed_column_is_not_ignored(path):
    path.write_text("unit,mw,price,source\nG1,5,10,memo")
    assert read(path, OFFERS, ignore_columns=["price", "source"])[1] == ["G1", 5, 10]


def test_the_sheet_of_one_table_is_not_taken_for_another(path):
    def forecast(book):
        book.active.title = "Demand"
        book.create_sheet("Forecast").append(["Date", 3])

    workbook([["period", "total"], [1, 5]], path, forecast)
    assert "data.sheets.demand_forecast" in refusal(path, DEMAND_FORECAST).fix


def test_merged_cells(path):
    rows = [["Offers"], ["unit", "mw", "price"], ["G1", 5, 10], [None, 6, 20], ["G2", 7, 30]]
    workbook(rows, path, lambda book: [book.active.merge_cells(cells) for cells in ("A1:C1", "A3:A4")])
    assert read(path, OFFERS)[1:] == [["G1", 5, 10], ["G1", 6, 20], ["G2", 7, 30]]
    workbook(rows, path, lambda book: book.active.merge_cells("B5:C5"))
    assert refusal(path, OFFERS).line == 5 and "merged" in refusal(path, OFFERS).cause


def test_choosing_a_sheet(tmp_path):
    def months(book):
        for title, mw in (("May", 5), ("June", 6)):
            added = book.create_sheet(title)
            added.append(["period", "total"])
            added.append([1, mw])
        book.active.title = "Units"

    workbook([["unit", "owner"], ["G1", 1.5]], tmp_path / "all.xlsx", months)
    scenario = one_bus(1, gen(1, 10)).write(tmp_path, 'data.demand = "all.xlsx"\ndata.units = "all.xlsx"')
    assert "data.sheets.demand" in gridclear.check(scenario)[0].fix
    assert "Did you mean 'June'?" in gridclear.check(scenario, {"data.sheets.demand": "Juin e"})[0].fix
    results = gridclear.run(scenario, overrides={"data.sheets.demand": "june"})
    assert results.periods.demand_mw[0] == 6 and results.profits.owner[0] == "1.5"
    assert "6.0 MW" in str(gridclear.explain(results, 1, 1))


def repacked(path, change):
    with zipfile.ZipFile(path) as archive:
        members = {name: archive.read(name) for name in archive.namelist()}
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, data in members.items():
            archive.writestr(name, change(data) if "worksheets/" in name else data)


def test_a_sheet_that_understates_its_size_is_read_whole(path):
    workbook([["unit"], ["G1"], ["G2"]], path)
    repacked(path, lambda data: data.replace(b"A1:A3", b"A1:A2"))
    assert read(path, UNITS) == [["unit"], ["G1"], ["G2"]]


def test_a_workbook_that_unpacks_far_beyond_its_size(path):
    workbook([["unit"], ["G1"]], path)
    repacked(path, lambda data: data + b" " * 11_000_000)
    assert "200 times its size" in refusal(path, UNITS).cause
    workbook([["unit"], ["G1"]], path)
    repacked(path, lambda data: b'<!DOCTYPE a [<!ENTITY b "c">]>' + data)
    assert "no sound .xlsx" in refusal(path, UNITS).cause


def test_a_file_past_the_limit_is_refused_unread(path):
    with path.open("wb") as file:
        file.truncate(text.MOST_BYTES + 1)
    assert "limit of 1 GB" in refusal(path, UNITS).cause


@pytest.mark.parametrize("form", ["clean", "workbook", "frame"])
@pytest.mark.parametrize("limit", ["ROWS", "COLUMNS", "CELLS"])
def test_a_table_past_a_limit(path, monkeypatch, form, limit):
    monkeypatch.setattr(sheet, f"MOST_{limit}", 2)
    FORMS[form](sample(DEMAND), path)
    assert f"more {limit.lower()} than the limit" in refusal(path, DEMAND).cause


def test_the_limits_on_bands_and_periods(tmp_path):
    scenario, count = one_bus(1, gen(1, 10)).write(tmp_path), offers.MOST_BANDS
    bands = pd.DataFrame({"unit": "G1", "mw": 1, "price": range(count + 1)})
    assert not gridclear.check(scenario, {"data.offers": bands[:count]})
    assert "more bands" in gridclear.check(scenario, {"data.offers": bands})[0].cause
    centuries = as_frame([["time", "total"], ["1800-01-01", 1], ["2200-01-01", 1]])
    assert "periods" in gridclear.check(scenario, {"data.demand": centuries})[0].cause
