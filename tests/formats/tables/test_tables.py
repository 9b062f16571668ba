"""Tables as people save them, and what their columns mean."""

import pytest
from pytest import approx

import gridclear
from gridclear.formats.tables import columns
from support.markets import Market, bus, gen, line, one_bus, output
from support.paths import ROOT


def test_a_code_page_is_asked_for_and_then_used(tmp_path):
    scenario = one_bus(1, gen(1, 10)).write(tmp_path, units="")
    (tmp_path / "units.csv").write_bytes("unit,owner\nG1,Волга".encode("cp1251"))
    assert "data.encoding" in gridclear.check(scenario)[0].fix
    assert gridclear.run(scenario, overrides={"data.encoding": "cp1251"}).profits.owner[0] == "Волга"


def test_the_repeated_hour(tmp_path):
    rows = "time,total / " + " / ".join(f"2026-04-05 0{hour}:00,{mw}" for mw, hour in enumerate([1, 2, 2, 3]))
    scenario = one_bus(1, gen(1, 10)).write(
        tmp_path, 'time.zone = "Pacific/Auckland"\ntime.dispatch_minutes = 60', demand=rows
    )
    assert "comes twice" in gridclear.check(scenario)[0].cause
    results = gridclear.run(scenario, overrides={"data": {"repeated_hour": "in-order"}})
    assert results.periods.demand_mw.tolist() == approx([0, 1, 2, 3])


@pytest.mark.parametrize(
    ("rows", "settings", "expected"),
    [
        ("time,total / 2026-05-01 00:00,10 / 2026-05-01 00:10,20", "", [10, 10, 20, 20]),
        (
            "time,total / 2026-05-01 00:00,10 / 2026-05-01 00:10,20",
            "time.start = 2026-05-01T00:05:00",
            [10, 20, 20],
        ),
        ("time,total / 2026-05-01 00:00,10 / 2026-05-01 00:10,40", "time.dispatch_minutes = 15", [20]),
        ("period,total / 1,10 / 2,20 / 4,40", 'data.gaps = "hold"', [10, 20, 20, 40]),
        ("period,total / 1,10", "time.periods = 3", [10, 10, 10]),
    ],
)
def test_how_long_a_row_holds(tmp_path, rows, settings, expected):
    assert one_bus(1, gen(1, 10)).run(tmp_path, settings, demand=rows).periods.demand_mw.tolist() == approx(
        expected
    )


@pytest.mark.parametrize(
    ("rows", "expected"),
    [
        ("period,scale / 1,2", [20, 60, 120]),
        ("period,total / 1,50", [5, 15, 30]),
        ("period,3 / 1,7", [10, 30, 7]),
        ("period,total,4 / 1,90,10", None),
        ("period,total,3 / 1,90,10", [20, 60, 10]),
        ("period,scale,1 / 1,2,-5", [-5, 60, 120]),
    ],
)
def test_how_demand_is_shared(tmp_path, rows, expected):
    market = Market(
        [bus(1, 10, kind=3), bus(2, 30), bus(3, 60), bus(4, kind=4)], [gen(1, 1)], [line(1, 2), line(2, 3)]
    )
    scenario = market.write(tmp_path, "time.dispatch_minutes = 60", demand=rows)
    if expected is None:
        assert "isolated" in gridclear.check(scenario)[0].cause
    else:
        bills = gridclear.run(scenario).settlement.groupby("participant").amount.sum()
        assert [-bills[f"demand:{number}"] for number in (1, 2, 3)] == approx(expected)


@pytest.mark.parametrize("limits", ["2,8", "-8,-2"])
def test_a_loads_limits_in_either_sign(tmp_path, limits):
    results = one_bus(1, gen(1, 10, 50), gen(1, 100)).run(
        tmp_path,
        units=f"unit,bus,kind,min_mw,max_mw / Mill,1,load,{limits}",
        offers="unit,band,mw,price / Mill,2,20,30 / Mill,1,1,60",
        demand="period,total / 1,10 / 2,70",
    )
    assert output(results, "Mill") == approx([-8, -2])


def test_offers_by_time_replace_a_cost_curve_from_then_on(tmp_path):
    offers = (
        "time,unit,mw,price / 2026-01-01 00:07,G1,9,30 / 2026-01-01 00:10,G1,9,40 / 2026-01-01 00:12,G1,9,50"
    )
    results = one_bus(5, gen(1, 10)).run(tmp_path, "time.periods = 4\ntime.start = 2026-01-01", offers=offers)
    assert results.prices.lmp.tolist() == [10, 10, 40, 50]


@pytest.mark.parametrize(
    "layout",
    [
        columns.DEMAND,
        columns.OFFERS,
        columns.UNITS,
        columns.MACHINES,
        columns.RIGHTS,
        columns.CONSTRAINTS,
        columns.COORDINATES,
        columns.BRANCHES,
        columns.NODES,
        columns.SWITCHING,
    ],
    ids=lambda layout: layout.name,
)
def test_the_manual_shows_the_columns(layout):
    assert any(layout.markdown() in page.read_text("utf-8") for page in (ROOT / "docs").glob("*.md"))
