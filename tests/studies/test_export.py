"""Exported tables read back whole, and exported periods solve to the same answer in PYPOWER."""

import shutil

import numpy as np
import pandas as pd
import pytest
from matpowercaseframes import CaseFrames
from pypower.api import ppoption, rundcopf, rundcpf, runopf, runpf, totcost
from pytest import approx

import gridclear
from gridclear.market.costs import Bands
from gridclear.market.offers import Offers
from gridclear.results import table_files
from gridclear.studies.stored.offer_curves import curves_of
from gridclear_harness.kills import CASES
from gridclear_harness.rolling_day import pypower_case
from support.markets import MATPOWER, PGLIB, Market, bus, event, gen, line, one_bus, triangle

QUIET = ppoption(VERBOSE=0, OUT_ALL=0, PDIPM_COMPTOL=1e-9)
CLOCK_CHANGE = {
    "time": {"zone": "Pacific/Auckland", "start": "2026-04-05T01:00", "dispatch_minutes": 60, "periods": 4},
    "schedules.a_schedule_with_a_very_long_name.intervals": 2,
}


@pytest.fixture(scope="module")
def results(tmp_path_factory):
    return triangle().run(tmp_path_factory.mktemp("run"), overrides=CLOCK_CHANGE)


def assert_same_table(read, stored, exact):
    assert pd.to_datetime(read["time"], utc=True).tolist() == stored["time"].tolist()
    pd.testing.assert_frame_equal(
        read.drop(columns="time"),
        stored.drop(columns="time"),
        False,
        check_exact=exact,
        **({} if exact else {"rtol": 1e-15}),
    )


def test_csv_files_hold_every_table_and_digit(results, tmp_path):
    written = gridclear.export(results, tmp_path / "csv")
    assert written == [tmp_path / "csv" / f"{name}.csv" for name in results.tables]
    for name, path in zip(results.tables, written, strict=True):
        assert_same_table(pd.read_csv(path, engine="pyarrow"), results[name], exact=True)


def test_a_workbook_holds_every_row_and_both_passes_of_an_hour(results, tmp_path, monkeypatch):
    monkeypatch.setattr(table_files, "SHEET_ROWS", 7)
    notes = []
    sheets = pd.read_excel(*gridclear.export(results, tmp_path / "all.xlsx", note=notes.append), None)
    listed = sheets.pop("about").dropna()
    assert list(listed.sheet) == list(sheets) and list(listed.table.unique()) == results.tables
    assert "prices has more rows than a sheet holds, and takes 2 sheets." in notes
    assert sheets["periods"].time.dt.hour.tolist() == [1, 2, 2, 3]
    for name, titles in listed[listed.rows > 0].groupby("table").sheet:
        read = pd.concat([sheets[title] for title in titles], ignore_index=True)
        read["time"] -= pd.to_timedelta(read.pop("utc_offset"), "h")
        assert_same_table(read, results[name], exact=False)


def test_the_command(results, command, tmp_path):
    status, printed = command("export", results.folder, "--table", "Prices", "--out", "p.csv")
    assert status == 0 and "p.csv" in printed and len(pd.read_csv("p.csv")) == 12
    assert command("export", results.folder, "--table", "a_schedule_with_a_very_long_name")[0] == 0
    assert {path.parent.name for path in tmp_path.glob("*-csv/**/*.csv")} == {
        "a_schedule_with_a_very_long_name"
    }
    (tmp_path / "p.csv").write_text("mine")
    for arguments, message in [
        (("--table", "prices", "--out", "p.csv"), "--overwrite"),
        (("--table", "price"), "Did you mean 'prices'?"),
        (("--out", "all.csv"), "--table"),
        (("--out", "p.csv/inside"), "not a folder"),
        (("--out", "old.xls"), "no .xls"),
        (("--out", "case.m"), "a time is needed"),
        (("--out", "case.m", "--at", "5"), "not in the run"),
        (("--at", "1"), ".m"),
        (("--out", results.folder / "inputs", "--overwrite"), "part of the results"),
    ]:
        status, printed = command("export", results.folder, *arguments)
        assert status == 2 and message in printed
    assert (tmp_path / "p.csv").read_text() == "mine" and len(list(tmp_path.iterdir())) == 2


def test_a_workbook_too_large_is_refused_whole(results, tmp_path, monkeypatch):
    monkeypatch.setattr(table_files, "MOST_WORKBOOK_CELLS", 100)
    with pytest.raises(gridclear.InputError, match="export CSV"):
        gridclear.export(results, tmp_path / "all.xlsx")
    assert not list(tmp_path.iterdir())


def test_an_unfinished_run_says_so(results, tmp_path):
    manifest = shutil.copytree(results.folder, tmp_path / "run") / "manifest.json"
    manifest.write_text(manifest.read_text().replace('"finished"', '"interrupted"'))
    notes = []
    gridclear.export(tmp_path / "run", tmp_path / "csv", note=notes.append)
    assert "not finished" in notes[0]


def exported(results, folder, at=None):
    notes = []
    (path,) = gridclear.export(results, folder / "period.m", at=at, note=notes.append)
    return pypower_case(path), " ".join(notes)


def assert_same_multipliers(ours, theirs, tolerance):
    assert theirs["success"]
    assert ours["bus"][:, 13:15] == approx(theirs["bus"][:, 13:15], abs=tolerance)
    assert ours["bus"][:, 15:17] == approx(theirs["bus"][:, 15:17], abs=100 * tolerance, rel=1e-3)  # $/pu
    assert ours["branch"][:, 17:21] == approx(theirs["branch"][:, 17:21], abs=tolerance, rel=1e-4)
    for column in (21, 23):  # a unit with equal limits fixes only the difference
        net = [case["gen"][:, column] - case["gen"][:, column + 1] for case in (ours, theirs)]
        assert net[0] == approx(net[1], abs=tolerance)


@pytest.mark.parametrize("rule", ["lp", "ac"])
@pytest.mark.parametrize(
    "case",
    [MATPOWER / "data/case30.m", PGLIB / "pglib_opf_case5_pjm.m", PGLIB / "api/pglib_opf_case14_ieee__api.m"],
    ids=lambda path: path.stem,
)
def test_a_period_solves_to_the_same_flows_prices_and_multipliers(tmp_path, case, rule):
    overrides = {"market.rule": rule, "data.demand": pd.DataFrame({"period": [1, 2], "scale": [0.8, 0.99]})}
    results = gridclear.run(case, overrides=overrides)
    ours, notes = exported(results, tmp_path, at=2)
    flow, _ = (runpf if rule == "ac" else rundcpf)(ours, QUIET)
    assert flow["bus"][:, 7:9] == approx(ours["bus"][:, 7:9], abs=1e-5)
    assert flow["branch"][:, 13:17] == approx(ours["branch"][:, 13:17], abs=1e-4)
    best = (runopf if rule == "ac" else rundcopf)(ours, QUIET)
    assert best["f"] == approx(results.periods.cost[1], rel=1e-6) and "differ" not in notes
    assert_same_multipliers(ours, best, 0.01)
    assert ours["bus"][:, 13].tolist() == results.prices.lmp.tolist()[len(ours["bus"]) :]
    if rule == "ac":
        recovered = gridclear.prices(tmp_path / "period.m")
        assert recovered.periods.status[0] == "optimal"
        assert recovered.prices.lmp.tolist() == approx(ours["bus"][:, 13], abs=0.01)


@pytest.mark.parametrize("rule", ["lp", "ac"])
@pytest.mark.parametrize("stores", ["respond", "schedule"])
def test_a_run_with_a_day_ahead_market_and_a_store(tmp_path, rule, stores):
    scenario, overrides = CASES["day-ahead"]
    overrides = overrides | {"real_time.stores": stores}
    results = gridclear.run(
        scenario, overrides=overrides | {"time.periods": 10, "time.trading_minutes": 20, "market.rule": rule}
    )
    sheets = pd.read_excel(*gridclear.export(results, tmp_path / "all.xlsx"), None)
    for name, path in zip(results.tables, gridclear.export(results, tmp_path / "csv"), strict=True):
        if len(results[name]):
            assert_same_table(pd.read_csv(path, engine="pyarrow"), results[name], exact=True)
            assert_same_table(sheets[name.replace("/", ".")], results[name], exact=False)
    for at in 1, 9, 10:  # two units start; the store charges; a fast unit is called
        case, notes = exported(results, tmp_path / str(at), at)
        period, units = results.periods.iloc[at - 1], results.dispatch[5 * at - 5 : 5 * at]
        assert case["gen"][:, 7].tolist() == units.online.tolist() and "starts" in notes and "store" in notes
        best = (runopf if rule == "ac" else rundcopf)(case, QUIET)
        worth = totcost(case["gencost"][:5], units.mw.to_numpy())[
            units.unit == "Battery"
        ].sum()  # and no cost
        assert best["f"] - worth == approx(period.cost - 12 * period.start_cost, rel=1e-5)
        if stores == "schedule":  # or else the store can tie with the marginal unit
            assert best["gen"][:, 1] == approx(units.mw, abs=0.01)
        assert best["bus"][:, 13] == approx(case["bus"][:, 13], abs=0.01)
        again = (
            gridclear.prices(tmp_path / str(at) / "period.m")
            if rule == "ac"
            else gridclear.run(tmp_path / str(at) / "period.m")
        )
        assert again.prices.lmp.tolist() == approx(case["bus"][:, 13], abs=0.01)


def test_ramps_offers_and_outages_are_those_of_the_period(tmp_path):
    """G1 can ramp from 20 to 30 MW, and G3 is out. G2's second band sets the price."""
    market = Market(
        [bus(1, kind=3), bus(2, 100)], [gen(1, 10), gen(2, 1), gen(1, 1)], [line(1, 2), line(1, 2)]
    )
    results = market.run(
        tmp_path,
        "time.periods = 2\n" + event(0, 'trip = "G3"') + event(300, 'trip = "1-2#2"'),
        units="unit,ramp_up,initial_mw / G1,2,10",
        offers="unit,mw,price / G2,50,20 / G2,50,35",
    )
    case, _ = exported(results, tmp_path, at="00:05")
    assert case["gen"][:2, [1, 8, 21]] == approx(np.array([[30, 30, 25], [70, 100, 0]]))
    assert case["gen"][:, 7].tolist() == [1, 1, 0]
    assert case["branch"][:, [10, 13]] == approx(np.array([[1, 30], [0, 0]]))
    assert case["gencost"][1].tolist() == [1, 0, 0, 3, 0, 0, 50, 1000, 100, 2750]
    assert gridclear.run(tmp_path / "period.m").prices.lmp.tolist() == approx([35, 35])


@pytest.mark.parametrize("rule", ["lp", "ac"])
def test_shed_load_and_a_dark_island_leave_a_case_that_solves(tmp_path, rule):
    market = Market([bus(1, kind=3), bus(2, 100), bus(3, 5)], [gen(2, 10, 60)], [line(1, 2), line(2, 3)])
    results = market.run(tmp_path, f'market.rule = "{rule}"\n' + event(0, 'trip = "2-3"'))
    case, notes = exported(results, tmp_path)
    assert "unserved" in notes and case["bus"][:, 1].tolist() == [1, 3, 4]
    assert case["bus"][1, [2, 13]] == approx([60, 10_000], rel=1e-5)
    assert runpf(case, QUIET)[0]["gen"][0, 1] == approx(60, abs=1e-3)


def test_a_binding_angle_limit(tmp_path):
    market = Market([bus(1, kind=3), bus(2, 100)], [gen(1, 10), gen(2, 30)], [line(1, 2, angle=3)])
    case, _ = exported(market.run(tmp_path), tmp_path)
    assert case["bus"][:, 8] == approx([0, -3])
    assert case["branch"][0, 19:21] == approx([0, 20 * np.radians(1000)])


def test_what_a_case_cannot_hold_is_said(tmp_path):
    assert "will differ" in exported(gridclear.run("reserve5"), tmp_path)[1]
    assert "will differ" in (tmp_path / "period.m").read_text()


def test_forecast_loss_is_load_at_the_reference(tmp_path):
    results = one_bus(50, gen(1, 10)).run(tmp_path, demand="period,loss / 1,2")
    gridclear.export(results, tmp_path / "loss.m")
    assert "\t1\t3\t52\t" in (tmp_path / "loss.m").read_text()


def test_dc_lines(tmp_path):
    results = gridclear.run(MATPOWER / "lib/t/t_case9_dcline.m", overrides={"market.rule": "ac"})
    gridclear.export(results, tmp_path / "links.m")
    assert CaseFrames(str(tmp_path / "links.m")).dcline.PF.tolist() == results.links.mw.tolist()
    assert gridclear.prices(tmp_path / "links.m").prices.lmp.tolist() == approx(results.prices.lmp, abs=0.01)


@pytest.mark.parametrize("seed", range(10))
def test_curves_cost_what_their_bands_do(seed):
    random = np.random.default_rng(seed)
    up, down = random.integers(1, 4, 2)
    mw = random.uniform(1, 9, up + down) * np.repeat([1, -1], [up, down])
    prices = np.sort(random.uniform(-20, 90, up + down))
    offers = Offers.of([Bands(mw, np.append(prices[down:], prices[:down][::-1]), 0 * mw, 7.0)])
    (curve,), approximate = curves_of(offers)
    assert not approximate
    for output in random.uniform(*np.ravel(offers.reach_mw), 5):
        assert curve.at(output) == approx(offers.cost(np.array([output]))[0])
