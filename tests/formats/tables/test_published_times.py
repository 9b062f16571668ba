"""Times as system operators write them, and files in their layouts. The values are made up."""

from datetime import UTC, datetime, time, timedelta
from zoneinfo import ZoneInfo

import pytest

from support.published import HOURLY, bands, bus_mw, notes, refused, scenario_of, start, total_mw
from support.table_forms import workbook

DAY = list(range(101, 125))
MIDNIGHT = "2026-01-13 00:00+0000"


def day_of(header, row):
    return " / ".join([header, *(row(hour, mw) for hour, mw in enumerate(DAY, 1))])


@pytest.mark.parametrize(
    "demand",
    [
        day_of("Hour Ending,total", "01/13/2026 {:02}:00,{}".format),
        day_of("Hour Ending,total", lambda hour, mw: f"01/13/2026 {hour % 24:02}:00,{mw}"),
        day_of("time,total", "2026-01-13 {:02}:00,{}".format),
        day_of("time,total", lambda hour, mw: f"2026-01-13 {hour % 24:02}:00,{mw}"),
        day_of("date,hour ending,total", "2026-01-13,{},{}".format),
        day_of("date,hour ending,total", "2026-01-13,{:02}:00,{}".format),
        day_of("date,hour,total", "2026-01-13,HE{:02},{}".format),
        day_of("date,hour,total", "2026-01-13,{},{}".format),
        day_of("date,HE,total", "20260113,{:02}00,{}".format),
        day_of("date,period,total", "2026-01-13,{},{}".format),
        day_of("time,total", "2026-01-13 HE{:02},{}".format),
        day_of("Year,Month,Day,Period,total", "2026,1,13,{},{}".format),
        day_of("date,hour,total", lambda hour, mw: f"2026-01-13,{hour - 1},{mw}"),
        day_of("date,time,total", lambda hour, mw: f"13 Jan 2026,{hour - 1}:00,{mw}"),
        day_of("date,time,total", lambda hour, mw: f"2026-01-13,{hour - 1:02}:00 - {hour:02}:00,{mw}"),
        day_of("date,time,total", lambda hour, mw: f"2026-01-13,{hour - 1:02}:00-{hour % 24:02}:00,{mw}"),
        day_of("date,hour,total", lambda hour, mw: f"2026-01-13,{hour - 1} - {hour},{mw}"),
        day_of("time,total", lambda hour, mw: f"2026-01-13 {hour - 1:02}:00 - {hour:02}:00,{mw}"),
        day_of("Date,Start,End,Day,total", lambda hour, mw: f"2026-01-13,{hour - 1}:00,{hour}:00,Tue,{mw}"),
        "date," + ",".join(map(str, range(1, 25))) + " / 2026-01-13," + ",".join(map(str, DAY)),
        "time," + ",".join(map(str, range(1, 25))) + " / 2026-01-13," + ",".join(map(str, DAY)),
        "Date,"
        + ",".join(f"HE{hour}" for hour in range(1, 26))
        + ",Total / 2026-01-13,"
        + ",".join(map(str, DAY))
        + ",,2700",
        "Date," + ",".join(f"{hour}:00" for hour in range(24)) + " / 2026-01-13," + ",".join(map(str, DAY)),
    ],
    ids=lambda demand: demand[:50],
)
def test_one_day_of_hours(tmp_path, demand):
    read = scenario_of(tmp_path, HOURLY, demand=demand)
    assert (start(read), total_mw(read)) == (MIDNIGHT, DAY)


def test_times_that_look_like_ends_and_the_key_that_settles_them(tmp_path):
    demand = "time,total / 2026-01-13 00:05,90 / 2026-01-13 00:10,95"
    for toml, begins, warns in ("", "00:05", True), ("start", "00:05", False), ("end", "00:00", False):
        read = scenario_of(tmp_path, toml and f'data.time_marks = "{toml}"', demand=demand)
        assert (start(read)[11:16], total_mw(read)) == (begins, [90, 95])
        assert ("data.time_marks" in notes(read)) == warns
    assert "data.time_marks" in refused(tmp_path, "time.start = 2026-01-13", demand=demand)
    assert "data.time_marks" in refused(
        tmp_path, demand="date,hour,total / 2026-01-13,8,90 / 2026-01-13,9,95"
    )


def test_a_header_overrules_the_key(tmp_path):
    for header, key, begins in ("Interval Ending", "start", "07:00"), ("Interval Start", "end", "08:00"):
        demand = f"{header},total / 2026-01-13 08:00,90 / 2026-01-13 09:00,95"
        assert start(scenario_of(tmp_path, f'data.time_marks = "{key}"', demand=demand))[11:16] == begins


def test_the_key_leaves_an_offer_or_an_outage_where_it_is(tmp_path):
    tables = {
        "demand": day_of("time,total", "2026-01-13 {:02}:00,{}".format),
        "offers": "time,unit,mw,price / 2026-01-13 06:00,G1,9,1 / 2026-01-13 12:00,G1,9,2",
        "maintenance": "Element,Start Date,Start Time,End (UTC+1) / G2,2026-01-13,03:00,2026-01-13 06:00",
    }
    read = scenario_of(tmp_path, HOURLY + 'data.time_marks = "end"', **tables)
    assert [band[1] for band in bands(read)] == [6, 12] and "data.time_marks.offers" in notes(read)
    assert (read.maintenance.outages.first, read.maintenance.outages.end) == (3, 5)


def test_one_units_last_hour_before_the_first_of_the_next_is_no_hour_24(tmp_path):
    rows = [*(("G1", hour) for hour in range(1, 24)), ("G2", 0)]
    offers = "unit,time,mw,price" + "".join(f" / {unit},2026-01-13 {hour:02}:00,9,1" for unit, hour in rows)
    read = scenario_of(tmp_path, HOURLY, offers=offers)
    assert start(read) == MIDNIGHT and [band[1] for band in bands(read)] == [hour for _, hour in rows]


def test_ends_with_a_gap_or_a_change_of_step(tmp_path):
    def demand(*minutes):
        return "Interval Ending,total" + "".join(f" / 2026-01-13 00:{each:02},{each}" for each in minutes)

    finer = scenario_of(tmp_path, demand=demand(15, 30, 45, 50, 55))
    assert total_mw(finer) == [15] * 3 + [30] * 3 + [45] * 3 + [50, 55]
    assert "data.gaps" in refused(tmp_path, demand=demand(5, 10, 20, 25))
    held = scenario_of(tmp_path, 'data.gaps = "hold"', demand=demand(5, 10, 20, 25))
    assert total_mw(held) == [5, 10, 10, 20, 25]


@pytest.mark.parametrize(
    ("header", "cell", "zone", "utc"),
    [
        ("time", "2026-07-13 00:00 EDT", "UTC", "04:00"),
        ("time", "2026-07-13 00:00 EST", "America/New_York", "05:00"),
        ("time", "2026-01-13 00:00 CST", "America/Chicago", "06:00"),
        ("time", "2026-01-13 00:00 (CST)", "Asia/Shanghai", "16:00"),
        ("time", "2026-07-13 1:00 AM - 2:00 AM AEST", "UTC", "15:00"),
        ("Time (CET)", "2026-07-13 02:00", "UTC", "00:00"),
        ("Time (EST)", "2026-07-13 02:00", "America/New_York", "07:00"),
        ("timestamp_utc", "2026-07-13 02:00", "Asia/Seoul", "02:00"),
        ("Time Stamp,Time Zone", "07/13/2026 00:00:00,EDT", "UTC", "04:00"),
    ],
)
def test_zones_by_their_short_names(tmp_path, header, cell, zone, utc):
    read = scenario_of(tmp_path, f'time.zone = "{zone}"', demand=f"{header},total / {cell},90")
    assert f"{read.clock.time(0).astimezone(UTC):%H:%M}" == utc


@pytest.mark.parametrize(
    ("demand", "said"),
    [
        ("time,total / 2026-01-13 00:00 CST,90", "several time zones"),
        ("Time (XYT),total / 2026-01-13 00:00,90", "no known time zone"),
        ("time,total / 2026-01-13 1:00 - 2:00 PM,90", "not a date and time"),
        ("Hour Ending,total / 01:00,90", "gives no date"),
        ("date,HE,total / 2026-01-13,25,90", "no hour 25"),
        ("date,HE,total / 2026-01-13,1,90 / 2026-01-13,,90", "line 3"),
        ("date,time,total / 2026-01-13,0:30,90 / 2026-01-13,,90", "line 3"),
        ("Trade Date,Delivery Date,total / 2026-01-13,2026-01-14,90", "data.columns.demand"),
        ("date,1,2,3 / 2026-01-13,1,2,3", "hours or buses"),
    ],
)
def test_times_that_stay_open(tmp_path, demand, said):
    assert said in refused(tmp_path, demand=demand)


def test_hours_without_a_date_count_from_the_day_of_the_start(tmp_path):
    read = scenario_of(
        tmp_path, HOURLY + "time.start = 2026-01-13", demand=day_of("Hour Ending,total", "{}:00,{}".format)
    )
    assert total_mw(read) == DAY
    toml = 'time.start = 2026-01-13\ndata.ignore_columns = ["date"]'
    assert "'date' is not read" in refused(tmp_path, toml, demand="date,time,total / 2026-02-01,00:00,90")


def test_the_length_of_periods_that_fill_no_day(tmp_path):
    rows = ",total / 2026-01-13,1,90 / 2026-01-13,2,95"
    assert len(total_mw(scenario_of(tmp_path, demand="Date,Trading Period" + rows))) == 12
    assert "data.period_minutes.demand" in notes(scenario_of(tmp_path, demand="date,period" + rows))
    assert (
        len(total_mw(scenario_of(tmp_path, "data.period_minutes.demand = 15", demand="date,period" + rows)))
        == 6
    )


def test_a_workbook_with_cells_of_dates_and_of_times(tmp_path):
    ends = [*map(time, range(1, 24)), timedelta(1)]
    rows = [[datetime(2026, 1, 13), end, mw] for end, mw in zip(ends, DAY, strict=True)]
    workbook([["Date", "Hour Ending", "Load (MW)"], *rows], tmp_path / "demand.xlsx")
    read = scenario_of(tmp_path, HOURLY)
    assert (start(read), total_mw(read)) == (MIDNIGHT, DAY)


def local_day(day, zone, minutes):
    """The start of each interval on the local clock, and its MW."""
    first, last = (datetime.fromisoformat(day).replace(tzinfo=ZoneInfo(zone)) + timedelta(n) for n in (0, 1))
    count = round((last.timestamp() - first.timestamp()) / 60 / minutes)
    starts = [first.astimezone(UTC) + timedelta(minutes=minutes * n) for n in range(count)]
    return [(each.astimezone(ZoneInfo(zone)), 100 + n) for n, each in enumerate(starts)]


def later(moment, minutes):
    return (moment.astimezone(UTC) + timedelta(minutes=minutes)).astimezone(moment.tzinfo)


def ercot_by_weather_zone(day):
    yield "OperDay,HourEnding,COAST,EAST,FAR_WEST,TOTAL,DSTFlag"
    yield from (f"{t:%m/%d/%Y},{t.hour + 1:02}:00,{mw - 30},20,10,{mw},{'NY'[t.fold]}" for t, mw in day)


def ercot_native_load(day):
    yield "Hour Ending,COAST,EAST,ERCOT"
    yield from (f'{t:%m/%d/%Y} {t.hour + 1:02}:00{" DST" * t.fold},"1,000.5",2,{mw}' for t, mw in day)


def ercot_quarter_hours(day):
    yield "DeliveryDate,DeliveryHour,DeliveryInterval,Load,DSTFlag"
    rows = sorted(day, key=lambda each: (each[0].hour, each[0].minute, -each[0].fold))
    yield from (f"{t:%m/%d/%Y},{t.hour + 1},{t.minute // 15 + 1},{mw},{'NY'[t.fold]}" for t, mw in rows)


def pjm_metered(day):
    yield "datetime_beginning_utc,datetime_beginning_ept,nerc_region,mkt_region,zone,load_area,mw,is_verified"
    for t, mw in day:
        times = ",".join(f"{each:%m/%d/%Y %I:%M:%S %p}" for each in (t.astimezone(UTC), t))
        for area, its_mw in ("AECO", mw - 30), ("BC", 20), ("PEPCO", 10), ("RTO", mw):
            yield f"{times},RFC,MIDATL,{area[:3]},{area},{its_mw},True"


def aemo_price_and_demand(day):
    yield "REGION,SETTLEMENTDATE,TOTALDEMAND,RRP,PERIODTYPE"
    yield from (f'NSW1,"{later(t, 5):%Y/%m/%d %H:%M:%S}",{mw},-12.5,TRADE' for t, mw in day)


def aemo_report(day):
    yield "C,NEMP.WORLD,DISPATCHIS,AEMO,PUBLIC,2026/01/14,04:05:00,0000000406,DISPATCHIS,0000000405"
    yield "I,DISPATCH,REGIONSUM,3,SETTLEMENTDATE,RUNNO,REGIONID,INTERVENTION,TOTALDEMAND,LASTCHANGED"
    for t, mw in day:
        for region, its_mw in ("NSW1", mw - 30), ("VIC1", 20), ("SA1", 10):
            end = f'"{later(t, 5):%Y/%m/%d %H:%M:%S}"'
            yield f"D,DISPATCH,REGIONSUM,3,{end},1,{region},0,{its_mw},{end}"
    yield 'C,"END OF REPORT",867'


def entsoe_before_2025(day):
    yield '"Time (CET/CEST)","Day-ahead Total Load Forecast [MW] - BZN|NL","Actual Total Load [MW] - BZN|NL"'
    for t, mw in day:
        if len(day) == 23 and t.hour == 3:
            yield f'"{t:%d.%m.%Y} 02:00 - {t:%d.%m.%Y} 03:00","",""'
        yield f'"{t:%d.%m.%Y %H:%M} - {t + timedelta(hours=1):%d.%m.%Y %H:%M}","99","{mw}"'


def entsoe(day):
    def cell(t):
        return f"{t:%d/%m/%Y %H:%M:%S}" + f" ({t:%Z})" * (t.hour == 2)

    yield '"MTU (CET/CEST)","Area","Actual Total Load (MW)","Day-ahead Total Load Forecast (MW)"'
    yield from (f'"{cell(t)} - {cell(later(t, 15))}","BZN|NL","{mw}.00","n/e"' for t, mw in day)


def kpx_hourly(day):
    yield "날짜," + ",".join(f"{hour}시" for hour in range(1, 25))
    yield f"{day[0][0]:%Y-%m-%d}," + ",".join(str(mw) for _, mw in day)


def kpx_five_minutes(day):
    yield "기준일시,공급능력(MW),현재수요(MW),공급예비율(%)"
    yield from (f"{t:%Y%m%d%H%M%S},900,{mw},12.5" for t, mw in day)


CHICAGO, NEW_YORK = (("America/" + city, "2025-03-09", "2025-11-02") for city in ("Chicago", "New_York"))
AMSTERDAM = "Europe/Amsterdam", "2026-03-29", "2026-10-25"
BRISBANE, SEOUL = ("Australia/Brisbane", "2026-01-13"), ("Asia/Seoul", "2026-01-13")
OPERATORS = [
    (ercot_by_weather_zone, CHICAGO, 60, '{1 = "COAST", 2 = "EAST", East = "FAR_WEST"}'),
    (ercot_by_weather_zone, CHICAGO, 60, '{total = "TOTAL"}'),
    (ercot_native_load, CHICAGO, 60, '{total = "ERCOT"}'),
    (ercot_quarter_hours, CHICAGO, 15, ""),
    (pjm_metered, NEW_YORK, 60, '{bus = "load_area", 1 = "AECO", 2 = "BC", 3 = "PEPCO"}'),
    (pjm_metered, NEW_YORK, 60, '{time = "datetime_beginning_ept", bus = "load_area", total = "RTO"}'),
    (aemo_price_and_demand, BRISBANE, 5, '{time = "SETTLEMENTDATE", total = "TOTALDEMAND"}'),
    (aemo_report, BRISBANE, 5, '{bus = "REGIONID", mw = "TOTALDEMAND", 1 = "NSW1", 2 = "VIC1", 3 = "SA1"}'),
    (entsoe_before_2025, AMSTERDAM, 60, '{total = "Actual Total Load [MW] - BZN|NL"}'),
    (entsoe, AMSTERDAM, 15, '{total = "Actual Total Load"}'),
    (kpx_hourly, SEOUL, 60, ""),
    (kpx_five_minutes, SEOUL, 5, '{total = "현재수요(MW)"}'),
]


@pytest.mark.parametrize(("layout", "place", "minutes", "columns"), OPERATORS)
def test_an_operators_file_with_one_line_of_columns(tmp_path, layout, place, minutes, columns):
    zone, *dates = place
    toml = f'time.zone = "{zone}"\ntime.dispatch_minutes = {minutes}\n' + (
        columns and f"data.columns.demand = {columns}"
    )
    for date in dates:
        # A fortnight, as in a file whose dates show their order.
        days = [
            str(datetime.fromisoformat(date) + timedelta(n))[:10]
            for n in range(14 if "America" in zone else 1)
        ]
        rows = [row for day in days for row in local_day(day, zone, minutes)]
        if layout is ercot_quarter_hours:
            lines = [
                line
                for n, day in enumerate(days)
                for line in list(layout(local_day(day, zone, minutes)))[n > 0 :]
            ]
        else:
            lines = layout(rows)
        (tmp_path / "demand.csv").write_text("\n".join(lines), "cp949" if place is SEOUL else "utf-8")
        read = scenario_of(tmp_path, toml)
        assert read.clock.time(0) == rows[0][0] and total_mw(read) == [mw for _, mw in rows]
        assert "1 =" not in columns or bus_mw(read)[0].tolist() == [70, 20, 10]
