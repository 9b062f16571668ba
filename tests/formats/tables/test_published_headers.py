"""Whole headers as operators write them, mapped by data.columns. The values are made up."""

import pytest

from support.published import HOURLY, bands, notes, refused, scenario_of, start, total_mw

BERLIN = HOURLY + 'time.zone = "Europe/Berlin"\n'
JULY = " / 2024-07-13 06:00,100 / 2024-07-13 07:00,101"
QUARTERS = " / 2024-07-13 06:00,{0} / 2024-07-13 06:15,{0}"


def timed(folder, header, toml=BERLIN, title=""):
    mapped = f'data.columns.demand.time = "{header}"'
    return scenario_of(folder, toml + mapped, demand=f"{title}{header},total{JULY}")


@pytest.mark.parametrize(
    ("header", "first"),
    [
        ("GMTIntervalEnd", "07:00"),
        ("UTCDateTime", "08:00"),
        ("TIMESTAMPUTC", "08:00"),
        ("UTC", "08:00"),
        ("EST", "13:00"),
        ("Zeit (MEZ)", "06:00"),
        ("Time (local standard time)", "07:00"),
        ("Outcome time", "06:00"),
    ],
)
def test_a_zone_anywhere_in_a_header_counts(tmp_path, header, first):
    assert start(timed(tmp_path, header)) == f"2024-07-13 {first}+0200"


@pytest.mark.parametrize(
    ("header", "title", "words"),
    [
        ("Time (Eastern Standard Time)", "", "'eastern' in its header is no known zone"),
        ("time", "All times are UTC / ", "the text round the table says UTC"),
        ("time", "Load by hour ending / ", "look like the ends of intervals"),
    ],
)
def test_what_is_said_of_times_and_not_applied_is_a_warning(tmp_path, header, title, words):
    (line,) = (each for each in notes(timed(tmp_path, header, title=title)).splitlines() if words in each)
    assert "warning" in line


@pytest.mark.parametrize(("city", "first"), [("Sydney", "06:00+1100"), ("Perth", "05:00+0800")])
def test_aemos_market_time_has_no_summer_time(tmp_path, city, first):
    toml = HOURLY + f'time.zone = "Australia/{city}"'
    scenario = scenario_of(tmp_path, toml, demand="SETTLEMENTDATE,total" + JULY.replace("-07-", "-01-"))
    assert start(scenario) == f"2024-01-13 {first}"


@pytest.mark.parametrize(
    ("header", "mapped", "value"),
    [
        ("Actual Total Load [MW] - BZN|DE-LU", "Actual Total Load", 100),
        ("Load MWh actual", None, 25),
        ("MWh delivered", None, 25),
        ("Demand GW (actual)", None, 0.1),
        ("Demand (avg kW)", None, 100_000),
    ],
)
def test_a_unit_anywhere_in_a_header_counts(tmp_path, header, mapped, value):
    toml = f'time.dispatch_minutes = 15\ndata.columns.demand.total = "{mapped or header}"'
    assert total_mw(scenario_of(tmp_path, toml, demand=f"time,{header}" + QUARTERS.format(value))) == [
        100,
        100,
    ]


def test_a_multiple_of_a_unit_is_refused_until_the_scenario_gives_the_unit(tmp_path):
    toml, demand = HOURLY + 'data.columns.demand.total = "Load"\n', "time,Load (10 MW)" + JULY
    assert "'10 MW', which cannot be converted" in refused(tmp_path, toml, demand=demand)
    assert total_mw(scenario_of(tmp_path, toml + 'data.values_in.demand = "MW"', demand=demand)) == [100, 101]


def test_a_cumulative_curve_may_be_padded_with_zeros(tmp_path):
    offers = "unit,mw1,price1,mw2,price2,mw3,price3 / G1,20,22,200,40,0,0"
    scenario = scenario_of(tmp_path, 'data.band_mw.offers = "cumulative"', offers=offers)
    assert bands(scenario) == [[0, 0, 20, 22], [0, 0, 180, 40]]


def test_caisos_hour_25_at_the_end_of_its_day_is_a_warning(tmp_path):
    demand = " / ".join(["OPR_DT,OPR_HR,MW", *(f"2024-11-03,{hour},100" for hour in range(1, 26))])
    scenario = scenario_of(tmp_path, HOURLY + 'time.zone = "America/Los_Angeles"', demand=demand)
    assert "warning: hour 25 is read as the day's last" in notes(scenario)
