"""The report's answers, against values worked out on paper or from the stored tables."""

import pytest
from pytest import approx

import gridclear
from support.markets import gen, loads, one_bus, triangle
from support.report_pages import SMALL_UNITS, tables_of

HOURLY = "time.dispatch_minutes = 60\n"


def tables(market, folder, toml="", **given):
    gridclear.run(market.write(folder, toml, **given), folder / "out")
    return tables_of(folder / "out" / "report.html")


def test_extreme_prices_have_their_limits_and_marginal_units(crowded):
    found = tables_of(crowded.folder / "report.html")
    energy = {"Energy, the price at reference bus 1": 10}
    for title, limit, amount, marginal in [
        ("Highest real-time price: bus 4, 2026-01-01 02:00", "the rating of branch 1-4", 30, "G3"),
        ("Lowest real-time price: bus 5, 2026-01-01 00:00", "the constraint corridor", -9, "G4"),
        ("Highest day-ahead price: bus 3, 2026-01-01 00:00", "the rating of branch 1-3", 40, "G2"),
    ]:
        amounts = {name: each for name, each in found[title].by_name("$/MWh").items() if each}
        assert amounts == energy | {"Congestion": amount, f"from {limit}": amount, "Price": 10 + amount}
        assert found[title].lines[0].startswith("Marginal units: G1 (") and marginal in found[title].lines[0]


def test_an_ac_price_has_the_shares_that_explain_gives(tmp_path):
    results = gridclear.run("reserve5", tmp_path)
    found = tables_of(tmp_path / "report.html")
    for title, bus in ("Highest price: bus 2", 2), ("Lowest price: bus 1", 1):
        rows = found[f"{title}, 2026-01-01 00:00"].rows
        shares = [(row["Part"], float(row["$/MWh"])) for row in rows if row["Part"].startswith("from ")]
        why = gridclear.explain(results, bus)
        given = [(f"from {each.limit}", round(each.amount, 2)) for each in why.shares]
        assert sorted(each for each in shares if each[1]) == sorted(each for each in given if each[1]) != []
    # G1 and G2 cover each other.
    held = found["Who held reserve"].by_name("Up for the loss of", "Up, MW", "Price up, $/MWh")
    assert (held["G1"][0], held["G2"][0]) == ("G2", "G1")
    for row in results.dispatch.itertuples():
        assert held[row.unit][1:] == approx([row.reserve_up, row.reserve_up_price], abs=0.005)


def test_every_unit_is_listed_from_the_most_profitable(crowded):
    profits = tables_of(crowded.folder / "report.html")["All units"].by_name("Profit, $")
    assert len(profits) == 20 and list(profits.values()) == sorted(profits.values(), reverse=True)
    assert [profits[name] for name in SMALL_UNITS] == [3 * (10 - at / 2) for at in range(1, 17)]


def test_totals_by_fuel_and_the_cycles_of_a_store(tmp_path):
    """In the first hour wind meets 50 MW and fills the store; in the second, gas is marginal at 30."""
    market = one_bus(50, gen(1, 0, 100), gen(1, 10, 60), gen(1, 30, 100))
    units = (
        "unit,bus,kind,max_mw,energy_mwh,initial_mwh,fuel,co2_rate / G1,,,,,,wind, / G2,,,,,,gas,0.5"
        " / G3,,,,,,gas,0.75 / S,1,storage,20,40,0,water,"
    )
    given = {"units": units, "demand": loads(50, 120), "availability": "period,G1 / 1,100 / 2,0"}
    found = tables(market, tmp_path, HOURLY + "[day_ahead]", **given)
    by_fuel = found["By fuel"].by_name("Energy, MWh", "Curtailed, MWh", "CO2, t", "Profit, $")
    assert by_fuel == {"gas": [100, 0, 60, 1200], "wind": [70, 30, 0, 0], "water": [0, 0, 0, 600]}
    store = found["Storage"].by_name("Full cycles", "Charged at, $/MWh", "Discharged at, $/MWh")
    assert store == {"S": [0.5, 0, 30]}


def test_a_store_that_runs_down_shows_what_that_was_worth(tmp_path):
    units = "unit,bus,kind,max_mw,energy_mwh,initial_mwh,discharge_efficiency / S,1,storage,4,40,30,0.8"
    given = {"units": units, "offers": "unit,mw,price / S,4,1", "demand": loads(50, 50)}
    found = tables(one_bus(1, gen(1, 30, 100)), tmp_path, HOURLY, **given)
    assert found["Storage"].by_name("Change in level, MWh", "Its value, $") == {"S": [-10, -8 * 30]}


def test_prices_by_zone(tmp_path):
    """Bus 3 pays 10 on 60 MW, and then 50 on 150 MW."""
    zones = "bus,zone / 1,west / 2,west / 3,east"
    found = tables(triangle(), tmp_path, HOURLY, demand=loads(60, 150), buses=zones)["Prices by zone"]
    east = found.by_name("Price by load, $/MWh", "Price by time, $/MWh")["east"]
    assert east == approx([8100 / 210, 30], abs=0.005)


def test_who_holds_a_product_and_the_loss_that_sizes_it(tmp_path):
    """Only G3's 120 MW of reserve are there, so G1 stops at 120. A MW more of reserve would save 30 - 10."""
    market = one_bus(200, gen(1, 10, 300), gen(1, 30, 100), gen(1, 90, 120))
    found = tables(market, tmp_path, '[reserves.fast]\nrisks = "units"\nunits = ["G3"]\noffers = {G3 = 2}')
    assert found["Products"].by_name("Sized by the loss of", "Price, $/MWh") == {"fast": ["G1", 20]}
    assert found["Who held reserve"].by_name("Up, MW", "Price up, $/MWh") == {"G3": [120, 20]}


def test_why_two_variants_differ(tmp_path):
    """Without the network G1 serves all 150 MW at 10. With it G2 gives 60, and bus 3 pays 40 more."""
    variants = {"copper": {"rules.lp.network": "none"}, "grid": {}}
    gridclear.compare(
        triangle().write(tmp_path, HOURLY), variants, out=tmp_path / "out", ac_checks=0, n1_checks=0
    )
    found, change = tables_of(tmp_path / "out" / "report.html"), "grid less copper"
    settings = found["What sets the variants apart"]
    assert settings.by_name("copper", "grid") == {"rules.lp.network": ["none", "dc"]}
    assert f"The rule lp: {gridclear.available()['rules']['lp']}" in settings.lines
    measures = found["Measures"].by_name(change)
    assert [measures[each] for each in ("Production cost, $", "Congestion rent, $", "Losses, MWh")] == [
        1200,
        4800,
        0,
    ]
    paid = {(row["Paid to"], row["For"]): row[change] for row in found["Payments by price part, $"].rows}
    assert (paid["Fixed demand", "Energy"], paid["Fixed demand", "Congestion"]) == ("0.00", "-6,000.00")
    assert found["Energy by unit, MWh"].by_name(change) == {"G1": -60, "G2": 60}


@pytest.mark.parametrize("stage", ["", "[day_ahead]"])
def test_a_summary_names_a_constraint_that_binds_where_no_branch_does(tmp_path, stage):
    rows = "constraint,element,max / corridor,1-3,80"
    summary = triangle(limit=0).run(tmp_path, HOURLY + stage, constraints=rows).summary()
    assert "corridor binds (1 period)" in summary and "no branch" not in summary


def test_what_a_control_moved_and_the_limits_that_it_faced(corrected):
    """The case has 0.97 pu for the least voltage of bus 21, and 600 MW for the rating of 23-24."""
    found, trajectory = tables_of(corrected.folder / "report.html"), corrected["trajectory"]

    def stored(quantity, element, seconds):
        return trajectory.query(
            "quantity == @quantity and element == @element and seconds == @seconds"
        ).value.item()

    moves = found["Set points moved at 30 s"].by_name("Vref before, pu", "Vref after, pu")
    assert len(moves) == 10
    for unit, both in moves.items():
        assert both == approx([stored("vref", unit, 29), stored("vref", unit, 40)], abs=5e-5)
    limits = found["The limits that it faced"].by_name("At rest without it", "At the end")
    without, at_end = limits["Lowest voltage, bus 21"]
    assert without > 0.02 and at_end == approx(max(0.97 - stored("vm", "21", 40), 0), abs=5e-5)
    assert limits["Rating of 23-24"][1] == approx(abs(stored("flow_mw", "23-24", 40)) - 600, abs=0.05)
