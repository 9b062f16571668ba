"""Tables that could pass for something else are read as meant, with a note, or refused."""

from datetime import datetime
from decimal import Decimal
from zoneinfo import ZoneInfo

import pandas as pd
import pytest

import gridclear
from gridclear.formats.tables.columns import DEMAND, UNITS
from gridclear.formats.tables.table import Dialect, Table
from support.markets import gen, one_bus, triangle
from support.table_forms import FORMS, read, refusal, workbook

in_text_and_workbook = pytest.mark.parametrize("form", ["clean", "workbook"])


@pytest.fixture
def path(tmp_path):
    return tmp_path / "table.xlsx"


def series(path, *times):
    path.write_text("time,total\n" + "".join(f"{time},5\n" for time in times))
    return path


def notes(results):
    return "\n".join(results.manifest["notes"])


@pytest.mark.parametrize(
    ("spans", "starts"),
    [
        (["2026-01-13 08:00-09:00", "2026-01-13 09:00-10:00"], ["08:00", "09:00"]),
        (["2026-01-13 08-09", "2026-01-13 09-10"], ["08:00", "09:00"]),
        (["13/01/2026 00:00-00:30", "13/01/2026 00:30-01:00"], ["00:00", "00:30"]),
        (["2026-01-13T08:00-09:00", "2026-01-13T09:00-10:00"], ["08:00", "09:00"]),
        (["2026-01-13 22:00-23:00", "2026-01-13 23:00-00:00"], ["22:00", "23:00"]),
        (
            ["2026-01-13 23:00-03:00", "2026-01-14 03:00-07:00", "2026-01-14 07:00-11:00"],
            ["23:00", "03:00", "07:00"],
        ),
    ],
)
def test_spans_that_follow_on_are_no_utc_offsets(path, spans, starts):
    assert [f"{time:%H:%M}" for time, _ in read(series(path, *spans), DEMAND)[1:]] == starts


@pytest.mark.parametrize(
    "spans", [["2026-01-13 08:00-09:00"], ["2026-01-13 00:00-08:00", "2026-01-13 00:00-06:00"]]
)
def test_what_could_be_a_span_or_a_utc_offset(path, spans):
    problem = refusal(series(path, *spans), DEMAND)
    assert problem.line == 2 and "keep only its start" in problem.fix


@pytest.mark.parametrize(
    ("times", "zone"),
    [
        (["2026-01-13 01:00-05:00", "2026-01-13 02:00-05:00"], "UTC"),
        (["2026-01-13 01:00-05:00"], "America/New_York"),
        (["2026-01-13 01:00:00-05:00"], "UTC"),
        (["2026-01-13T01:00-05:00"], "UTC"),
        (["2026-01-13 01:00-05:00", "2026-03-08 01:00-05:00", "2026-03-08 03:00-04:00"], "UTC"),
    ],
)
def test_an_offset_west_of_greenwich_is_no_span(path, times, zone):
    assert read(series(path, *times), DEMAND, zone=zone)[1][0] == datetime(2026, 1, 13, 6)


def test_an_offset_that_no_place_has(path):
    assert "no place has" in refusal(series(path, "2026-01-13T20:00:00-19:00"), DEMAND).cause


def test_a_date_against_the_order_that_is_set(path):
    assert "four digits" in refusal(series(path, "13-Jan-26"), DEMAND, date_order="year-first").fix
    assert "data.date_order" in refusal(series(path, "13/01/2026"), DEMAND, date_order="month-first").fix


def test_one_stray_mark_does_not_overrule_the_setting(path):
    path.write_text("period;total\n1;1.200\n2;1.300\n3;950.5\n")
    problem = refusal(path, DEMAND, decimal=",")
    assert problem.line == 4 and "data.decimal" in problem.fix
    table = Table(path, DEMAND, Dialect(ZoneInfo("UTC")))
    assert table.numbers("total").tolist() == [1.2, 1.3, 950.5]
    assert "1.200 on line 2 is read as 1.2" in table.notes[0]


def test_a_time_off_the_grid_hides_no_gap(tmp_path):
    times = [f"2026-01-01 00:{minute:02}" for minute in (0, 5, 7, 10, 15, 20, 25, 40, 45, 50)]
    series(tmp_path / "demand.csv", *times)
    (problem,) = gridclear.check(one_bus(1, gen(1, 10)).write(tmp_path))
    assert problem.line == 9 and "2 row(s) are missing" in problem.cause


@in_text_and_workbook
def test_rows_sorted_above_the_header_are_no_title(path, form):
    FORMS[form]([[1, 50], [2, 60], ["period", "total"], [3, 70]], path)
    problem = refusal(path, DEMAND)
    assert problem.line == 1 and "its header is on line 3" in problem.cause


@in_text_and_workbook
@pytest.mark.parametrize(
    "title",
    [
        ["From", datetime(2026, 1, 1), datetime(2026, 1, 31)],
        ["Exported", "2026-01-01", "14:30"],
        ["January 13", 2026, "14:30"],
        ["2026 demand forecast", "3 buses"],
        ["Date", "Hour", "MW"],
    ],
)
def test_a_title_may_hold_dates_and_figures(path, form, title):
    FORMS[form]([title, ["period", "total"], [1, 70]], path)
    assert read(path, DEMAND)[1:] == [[1, 70]]


@in_text_and_workbook
def test_a_second_header_does_not_replace_the_first(path, form):
    FORMS[form]([["period", "total"], ["period", "scale"], [1, 70]], path)
    assert refusal(path, DEMAND).line == 2


def test_a_longer_step_that_is_no_multiple_is_no_gap(tmp_path):
    demand = "period,total / 1,5 / 3,5 / 5,5 / 7,5 / 12,6"
    assert "steps are uneven" in notes(one_bus(1, gen(1, 10)).run(tmp_path, demand=demand))


@in_text_and_workbook
def test_a_title_that_looks_like_a_header_with_a_bus(path, form):
    FORMS[form]([["Period", 2026], ["period", 3], [1, 70]], path)
    assert read(path, DEMAND) == [["period", "3"], [1, 70]]
    assert "ends in 'Period 2026'" in Table(path, DEMAND, Dialect(ZoneInfo("UTC"))).notes[0]


@pytest.mark.parametrize("save", ["to_csv", "to_excel"])
def test_the_indexes_that_pandas_saves_without_a_header(path, save):
    times = pd.date_range("2026-01-13", periods=2, freq="5min")
    getattr(pd.DataFrame({"total": [5, 6]}, times), save)(path)
    assert read(path, DEMAND) == [["time", "total"], [times[0], 5], [times[1], 6]]
    getattr(pd.DataFrame({"max_mw": [5, 6]}, ["G1", "G2"]), save)(path)
    assert read(path, UNITS) == [["unit", "max_mw"], ["G1", 5], ["G2", 6]]
    for index in ([7, 2], [0, 0]):
        getattr(pd.DataFrame({"unit": ["G1", "G2"], "max_mw": [5, 6]}, index), save)(path)
        assert read(path, UNITS) == [["unit", "max_mw"], ["G1", 5], ["G2", 6]]


def test_decimals_in_a_frame_keep_their_point():
    demand = pd.DataFrame({"period": [1], "total": [Decimal("1.500")]})
    results = gridclear.run("three-bus", overrides={"data.demand": demand, "data.decimal": ","})
    assert results.periods.demand_mw[0] == 1.5


def test_spaces_inside_a_name_make_no_second_unit(tmp_path):
    tables = {"units": "unit,bus / North Wind,1", "offers": "unit,mw,price / north  wind,50,2"}
    assert one_bus(5, gen(1, 10)).run(tmp_path, **tables).prices.lmp.tolist() == [2]


@pytest.mark.parametrize("name", ["demand.xls", "Demand.ods", "demand.csv.txt", "demand.tsv"])
def test_a_table_beside_the_scenario_that_is_not_read_is_named(tmp_path, name):
    (tmp_path / name).write_text("period,total\n1,5\n")
    assert f"{name} is beside the scenario, and is not read" in notes(triangle().run(tmp_path))
    assert name not in notes(triangle().run(tmp_path, 'data.demand = ""'))


def test_a_second_copy_and_a_sheet_that_are_not_read_are_named(tmp_path):
    rows = [["period", "total"], [1, 5]]
    workbook(rows, tmp_path / "demand.xlsx", lambda book: book.create_sheet("Units"))
    assert "has a sheet 'units', which is not read" in notes(triangle().run(tmp_path))
    FORMS["clean"](rows, tmp_path / "demand.csv")
    said = notes(triangle().run(tmp_path, 'data.sheets.demand = "June"'))
    assert "demand.xlsx is beside the scenario" in said and "data.sheets.demand is not used" in said
