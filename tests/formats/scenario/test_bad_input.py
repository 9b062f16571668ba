"""Bad input exits 2 with the file, the place, the cause and a fix, and writes nothing."""

import pytest

import gridclear
from support.markets import event, triangle

SETTINGS = [
    ("[market]\nprice_cup = 5", "line 4, market.price_cup: there is no key", "Did you mean 'price_cap'?"),
    ('market.rule = "pl"', "line 3, market.rule: there is no rule 'pl'", "--plugin"),
    ('[rules.lp]\nnetwrk = "dc"', "line 4, rules.lp.netwrk", "Did you mean 'network'?"),
    ('rules.lp.network = "DC2"', "rules.lp.network: 'DC2' is not allowed", "'none'"),
    ("market.price_cap = nan", "market.price_cap", "finite number"),
    ("market.reference_bus = 9", "there is no bus 9", "from 1 to 3"),
    ("time.periods = 0", "time.periods", "greater than or equal to 1"),
    ("time.trading_minutes = 7", "time.trading_minutes", "multiple"),
    ('time.zone = "Pacific/Aukland"', "no time zone", "'Pacific/Auckland'"),
    ('time.zone = "Europe/Paris"\ntime.start = 2026-03-29T02:30:00', "does not exist", "time.zone"),
    ('data.demand = "grid.mm"', "line 3, data.demand: there is no file", "Did you mean 'grid.m'?"),
    ("time.periods = ", "line 3: this is not valid TOML", "quotes"),
    (
        event(0, 'trip = "G1"') + event(5, 'trip = "1-4"'),
        "line 8, events[2].trip: there is no unit, branch",
        "1-",
    ),
    (event(0, 'derate = {unit = "G9", mw = 5}'), "there is no unit 'G9'", "G1"),
    (event(0, 'derate = {unit = "G1", MW = 5}'), "events[1].derate.MW", "Did you mean 'mw'?"),
    (event(0, ""), "exactly one thing", "trip, restore"),
    (event(-5, 'trip = "G1"'), "events[1].at", "seconds from the start"),
    (event("2025-01-01T00:00:00", 'trip = "G1"'), "before the run starts", "at = 0"),
    ('strategies.G1.name = "markupp"', "no strategy", "Did you mean 'markup'?"),
    ("schedules.prices.intervals = 2", "cannot name a folder", "results already use"),
]
TABLES = [
    (
        "offers",
        "unit,mw,price / G1,10,30 / G2,5,1 / G1,10,29.99",
        "line 4: the offer price of G1 falls",
        "rising",
    ),
    ("offers", "unit,mw,price / G1,10,NaN", "line 2: 'NaN' for price", "plain number"),
    ("offers", "unit,mw,price / G1,,3", "line 2: the cell for mw is empty", "not read as 0"),
    ("offers", "unit,mw,price / G1,-1,3", "line 2: mw is below 0", "0 or more"),
    ("offers", "unit,mw,price / G3,1,3", "line 2: there is no unit 'G3'", "units table"),
    ("offers", "unit,mw,prise / G1,1,3", "line 1: offers has no column 'prise'", "Did you mean 'price'?"),
    ("offers", "unit,mw,price / G1,1,000,3", "line 2: this row has a value under no header", "quote"),
    ("offers", "unit;mw;price / G1;1.500;3", "line 2: '1.500' could have", "data.decimal"),
    ("demand", "period,7 / 1,5", "line 1: there is no bus 7", "from 1 to 3"),
    ("demand", "period,3 / 1,inf", "line 2: 'inf' for bus 3", "plain number"),
    ("demand", "period,scale / 1,1 / 2,1 / 4,1", "line 4: there is a gap", "data.gaps"),
    ("demand", "period,scale / 1,1 / 1,2", "line 3: line 2 has the same time", "Remove"),
    ("demand", "period,scale / 2,1 / 3,2", "line 2: demand begins after", "earlier rows"),
    ("demand", "period,total,3 / 1,10,20", "line 2: the named buses take more", "Raise total"),
    ("demand", "time,scale / 03/04/2026 00:00,1", "line 2: '03/04/2026 00:00' could", "data.date_order"),
    ("demand", "time,scale / noon,1", "line 2: 'noon' is not a date", "2026-01-31"),
    ("demand", "period,scale", "no rows", "Add rows"),
    ("units", "unit,max_mw / G11,5", "line 2: there is no unit 'G11'", "give its bus"),
    ("units", "unit,bus / New,8", "line 2: there is no bus 8", "from 1 to 3"),
    ("units", "unit,min_mw / G1,2000", "line 2: min_mw is above max_mw", "Correct"),
    ("units", "unit,ramp_up / G1,1 / g1,2", "line 3: g1 is already on line 2", "one row"),
    ("units", "unit,bus / operator,1", "cannot name a unit", "another name"),
]


def refused(command, tmp_path, *arguments):
    before = sorted(tmp_path.rglob("*"))
    status, text = command("run", *arguments, "--out", "out")
    assert status == 2
    assert sorted(tmp_path.rglob("*")) == before
    return text


@pytest.mark.parametrize(("settings", "cause", "fix"), SETTINGS)
def test_settings(tmp_path, command, settings, cause, fix):
    text = refused(command, tmp_path, triangle().write(tmp_path, settings))
    assert "scenario.toml" in text and cause in text and fix in text


@pytest.mark.parametrize(("name", "rows", "cause", "fix"), TABLES)
def test_tables(tmp_path, command, name, rows, cause, fix):
    text = refused(command, tmp_path, triangle().write(tmp_path, **{name: rows}))
    assert f"{name}.csv" in text and cause in text and fix in text


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["ieee118day"], "Did you mean 'ieee118-day'?"),
        (["nowhere/x.toml"], "no such file"),
        (["three-bus", "--set", "market.rul=lp"], "override, market.rul: there is no key"),
        (["three-bus", "--set", "periods"], "KEY=VALUE"),
        (["three-bus", "--set", "time.periods=7"], "demand ends after 6 periods"),
        (["three-bus", "--set", "format=2"], "Upgrade gridclear"),
        (["three-bus", "--plugin", "none.py"], "no such Python file"),
    ],
)
def test_arguments(tmp_path, command, arguments, message):
    assert message in refused(command, tmp_path, *arguments)


def test_check_gives_every_problem_at_once(tmp_path, command):
    settings = 'market.rule = "x"\ntime.perods = 1\n' + event(0, 'trip = "G7"')
    scenario = triangle().write(
        tmp_path, settings, offers="unit,mw,price / G1,a,1 / G1,1,b", demand="period,9 / 1,1"
    )
    assert [(problem.file.name, problem.line) for problem in gridclear.check(scenario)] == [
        *(("scenario.toml", line) for line in (5, 6, 9)),
        ("demand.csv", 1),
        ("offers.csv", 2),
        ("offers.csv", 3),
    ]
    assert command("check", scenario)[0] == 2
    assert command("check", "three-bus")[0] == 0


def test_a_fall_within_rounding_is_level(tmp_path):
    results = triangle(limit=0).run(tmp_path, offers="unit,mw,price / G1,100,10.0001 / G1,100,10")
    assert results.prices.lmp[0] == pytest.approx(10.0001, abs=1e-9)
