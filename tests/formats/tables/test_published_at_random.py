"""Random series, written in random forms across clock changes, are read back. GRIDCLEAR_FUZZ runs more."""

import os
import random
from datetime import UTC, datetime, timedelta
from itertools import pairwise
from typing import NamedTuple
from zoneinfo import ZoneInfo

import numpy as np
import pytest

import gridclear
from support.published import bus_mw, notes, scenario_of
from support.table_forms import as_text, marked, workbook

ROUNDS = int(os.environ.get("GRIDCLEAR_FUZZ", 4))
CHANGES = {
    "America/New_York": ("2026-03-08", "2026-11-01"),
    "Europe/Berlin": ("2026-03-29", "2026-10-25"),
    "Europe/London": ("2026-03-29", "2026-10-25"),
    "Pacific/Auckland": ("2026-09-27", "2026-04-05"),
    "Australia/Adelaide": ("2026-10-04", "2026-04-05"),
    "America/Santiago": ("2026-09-06", "2026-04-04"),  # at midnight
    "Asia/Seoul": ("2026-01-13",),
}
DATES = {
    "%Y-%m-%d": None,
    "%Y%m%d": None,
    "%d %b %Y": None,
    "%m/%d/%Y": "month-first",
    "%d/%m/%y": "day-first",
}


class Interval(NamedTuple):
    start: datetime
    end: datetime
    minutes: int
    number: int  # in its day, from 1
    dates: str

    def at(self, time):
        return f"{time:{self.dates} %H:%M}"

    @property
    def date(self):
        return f"{self.start:{self.dates}}"

    @property
    def from_clock(self):
        return f"{self.start:%H:%M}"

    @property
    def to_clock(self):
        """By the clock that it began with, up to 24:00."""
        return "{:02}:{:02}".format(*divmod(60 * self.start.hour + self.start.minute + self.minutes, 60))

    @property
    def he(self):
        return self.start.hour + 1

    @property
    def of_hour(self):
        return self.start.minute // self.minutes + 1


class Form(NamedTuple):
    header: str
    cells: object
    toml: str = ""
    is_hourly: bool = False
    asks_for: str = ""  # the key for what the form may leave open


FORMS = {
    "starts": Form("time", lambda i: [i.at(i.start)], asks_for="data.repeated_hour"),
    "starts in order": Form("time", lambda i: [i.at(i.start)], 'data.repeated_hour = "in-order"'),
    "ends by the key": Form("time", lambda i: [i.at(i.end)], 'data.time_marks = "end"'),
    "ends by the new clock": Form("Interval Ending", lambda i: [i.at(i.end)]),
    "ends by the old clock": Form("Date,Time Ending", lambda i: [i.date, i.to_clock]),
    "ends at 24:00": Form("time", lambda i: [f"{i.date} {i.to_clock}"], asks_for="data.time_marks"),
    "ends at 00:00 of that date": Form("Date,End", lambda i: [i.date, i.to_clock.replace("24:", "00:")]),
    "ends with offsets": Form("period_end", lambda i: [i.end.isoformat()]),
    "ends with a flag": Form("Day,Interval End,DSTFlag", lambda i: [i.date, i.to_clock, "NY"[i.start.fold]]),
    "a flag for summer": Form("Date,Time,DST", lambda i: [i.date, i.from_clock, "NY"[bool(i.start.dst())]]),
    "in utc": Form("Local Time,Time (UTC)", lambda i: [i.at(i.start), i.at(i.start.astimezone(UTC))]),
    "abbreviations": Form("time", lambda i: [f"{i.at(i.start)} {i.start:%Z}"]),
    "a column of zones": Form("Timestamp,Time Zone", lambda i: [i.at(i.start), f"{i.start:%Z}"]),
    "spans": Form("MTU", lambda i: [f"{i.at(i.start)} - {i.at(i.end)}"]),
    "spans of the day": Form("date,time", lambda i: [i.date, f"{i.from_clock}\u2013{i.to_clock}"]),
    "periods": Form("Settlement Date,Settlement Period", lambda i: [i.date, str(i.number)]),
    "intervals of hours": Form("Date,Hour Ending,Interval", lambda i: [i.date, str(i.he), str(i.of_hour)]),
    "hours and minutes": Form(
        "Year,Month,Day,Hour,Minute", lambda i: list(map(str, i.start.timetuple()[:5]))
    ),
    "hours by the clock": Form("date,hour", lambda i: [i.date, f"HE{i.he:02}"], is_hourly=True),
    "hours with a star": Form("date,HE", lambda i: [i.date, f"{i.he}{'*' * i.start.fold}"], is_hourly=True),
    "hour 25 in its place": Form(
        "date,HE", lambda i: [i.date, str(25 if i.start.fold else i.he)], is_hourly=True
    ),
    "hours counted on": Form("date,hour ending", lambda i: [i.date, str(i.number)], is_hourly=True),
    "hours from 0": Form("date,hour", lambda i: [i.date, str(i.he - 1)], is_hourly=True),
}
DAY_WIDE = "hours with a star", "hours counted on", "periods"


def random_days(chance, minutes, dates):
    zone = ZoneInfo(chance.choice(list(CHANGES)))
    first = datetime.fromisoformat(chance.choice(CHANGES[zone.key])) - timedelta(chance.randint(0, 1))
    edges = [
        (first + timedelta(day)).replace(tzinfo=zone).astimezone(UTC) for day in range(chance.randint(3, 4))
    ]
    step, intervals = timedelta(minutes=minutes), []
    for begin, end in pairwise(edges):
        starts = (begin + step * n for n in range((end - begin) // step))
        intervals += [
            Interval(each.astimezone(zone), (each + step).astimezone(zone), minutes, number, dates)
            for number, each in enumerate(starts, 1)
        ]
    return zone, intervals


def shaped(chance, name, intervals, values, unit):
    """Rows for buses 2 and 3, the header first."""
    form, buses = FORMS[name], chance.choice([("2", "3"), ("Bus 2", "Bus 3"), ("South Bay", "East")])
    times, shape = (
        form.header.split(","),
        chance.choice(["wide", "long", "long by bus", *["days"] * 2 * (name in DAY_WIDE)]),
    )
    if shape == "wide":
        header = [*times, *(bus + unit for bus in buses)]
        return [header, *([*form.cells(i), *row] for i, row in zip(intervals, values, strict=True))]
    rows = [
        [*form.cells(i), *each]
        for i, row in zip(intervals, values, strict=True)
        for each in zip(buses, row, strict=True)
    ]
    if shape != "days":
        return [[*times, "bus", "Load" + unit], *(rows if shape == "long" else rows[::2] + rows[1::2])]
    hours, days = sorted({row[1] for row in rows}, key=lambda hour: (int(hour.strip("*")), hour)), {}
    for date, hour, bus, value in rows:
        days.setdefault((date, bus), dict.fromkeys(hours))[hour] = value
    word = "P" if name == "periods" else "HE"
    return [
        ["Date", "Bus", *(word + hour + unit for hour in hours)],
        *([*key, *day.values()] for key, day in days.items()),
    ]


def write_dressed(chance, rows, path):
    if chance.random() < 0.3:
        rows = [[*row, "Remarks" if row is rows[0] else chance.choice(["", "checked"])] for row in rows]
    rows = [*chance.choice([[], [["Hourly load report"], []]]), *rows]
    rows += chance.choice([[], [["Total", 1.5]], [[], ["Source: made up"]], [["End of report"]]])
    if chance.random() < 0.1:
        return workbook(rows, path)
    style = chance.choice([{}, {"delimiter": ";", "number": marked(",", ".")}, {"number": marked(".", ",")}])
    return path.write_text(as_text(rows, **style), "utf-8")


@pytest.mark.parametrize("name", FORMS)
def test_a_series_is_read_back_or_the_cause_is_named(tmp_path, name):
    form, read_back = FORMS[name], 0
    for seed in range(ROUNDS):
        chance = random.Random(f"{name} {seed}")
        minutes, dates = 60 if form.is_hourly else chance.choice([15, 30, 60]), chance.choice(list(DATES))
        zone, intervals = random_days(chance, minutes, dates)
        unit, size = chance.choice([("", 1), (" (MW)", 1), (" [kW]", 1000), (" (MWh)", minutes / 60)])
        mw = np.array([[chance.randrange(1, 5000) / 16 for _ in "ab"] for _ in intervals])
        cut = chance.choice([len(intervals), *(at for at, i in enumerate(intervals) if at and i.number == 1)])
        files = [f"{seed}-{number}" for number in range(1 + (cut < len(intervals)))]
        for file, part in zip(files, (slice(cut), slice(cut, None)), strict=False):
            write_dressed(
                chance,
                shaped(chance, name, intervals[part], (mw[part] * size).tolist(), unit),
                tmp_path / file,
            )
        settings = {"time.zone": zone.key, "time.dispatch_minutes": minutes, "data.demand": files}
        try:
            read = scenario_of(tmp_path, form.toml, settings | {"data.date_order": DATES[dates]})
        except gridclear.InputError as error:
            assert (form.asks_for and form.asks_for in str(error)) or "data.decimal" in str(error), seed
            continue
        if form.asks_for and any("warning" in note and form.asks_for in note for note in read.notes):
            continue
        assert read.clock.start == intervals[0].start.astimezone(UTC), (seed, notes(read))
        assert bus_mw(read)[:, 1:] == pytest.approx(mw, abs=1e-9), seed
        read_back += 1
    assert read_back
