"""Time and memory of reading tables, at a usual size and at ten times that.

    python benchmarks/reading.py [--scale 0.1]

Each figure is of `gridclear.check` in a process of its own, less that of a scenario without tables. pandas
parses the same file beside it, and checks nothing. Exits with 1 if ten times the size takes over 15 times
the time or the memory.
"""

import argparse
import json
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
import xlsxwriter

YEAR, MOST_GROWTH = 105_120, 15
MEASURE = """
import json, sys, time
import openpyxl, pandas as pd, gridclear

def peak_mb():  # ru_maxrss would start from the parent's
    return int(open("/proc/self/status").read().split("VmHWM:")[1].split()[0]) / 1024

case, key, path, options = sys.argv[1:]
gridclear.check(case)
start = time.process_time()
gridclear.check(case)
bare, floor = time.process_time() - start, peak_mb()
start = time.process_time()
problems = gridclear.check(case, {key: path})
seconds, mb = time.process_time() - start - bare, peak_mb() - floor
assert not problems, problems[0]
start = time.process_time()
getattr(pd, "read_" + path.rsplit(".")[-1].replace("xlsx", "excel"))(path, **json.loads(options))
print(json.dumps([seconds, mb, time.process_time() - start]))
"""


def times(count):
    return pd.date_range("2026-01-01", periods=count, freq="5min")


def demand(rows, buses):
    mw = np.random.default_rng(0).uniform(0, 99, (rows, buses)).round(2)
    return pd.DataFrame(mw, times(rows), range(1, buses + 1)).rename(columns=str).reset_index(names="time")


def offers(rows):
    row = np.arange(rows)
    names = np.array([f"G{unit}" for unit in range(1, 51)])[row // 4 % 50]
    return pd.DataFrame(
        {"time": times(rows // 200 + 1)[row // 200], "unit": names, "mw": 5.5, "price": row % 4}
    )


def long_demand(hours, buses=100):
    """By date and hour ending, in kW, with a remark."""
    time = np.repeat(pd.date_range("2026-01-01", periods=hours, freq="h"), buses)
    kw = np.random.default_rng(0).integers(0, 2000, len(time))
    names = np.tile([f"Bus {bus}" for bus in range(1, buses + 1)], hours)
    return pd.DataFrame(
        {"Date": time.date, "Hour Ending": time.hour + 1, "Bus": names, "Load (kW)": kw, "Status": "metered"}
    )


def days_of_demand(days, buses=100):
    mw = np.random.default_rng(0).uniform(0, 2, (days * buses, 24)).round(2)
    rows = pd.MultiIndex.from_product([pd.date_range("2026-01-01", periods=days), range(1, buses + 1)])
    return pd.DataFrame(mw, rows, [f"HE{hour}" for hour in range(1, 25)]).reset_index(names=["Date", "Bus"])


def wide_offers(bands):
    frame = offers(bands)[::4][["time", "unit"]]
    return frame.assign(
        **{
            f"{name}{band}": cell
            for band in range(1, 5)
            for name, cell in (("mw", 5.5), ("price", f"${band}.00"))
        }
    )


def write_case(path, buses):
    bus = "".join(f"{n} {3 if n == 1 else 1} 1 0 0 0 1 1 0 230 1 1.1 0.9;\n" for n in range(1, buses + 1))
    branch = "".join(f"{n} {n + 1} 0 0.1 0 0 0 0 0 0 1 -360 360;\n" for n in range(1, buses))
    tables = {
        "bus": bus,
        "branch": branch,
        "gen": "1 0 0 9 -9 1 100 1 99 0;\n" * 50,
        "gencost": "2 0 0 2 9 0;\n" * 50,
    }
    body = "".join(f"mpc.{name} = [\n{rows}];\n" for name, rows in tables.items())
    path.write_text(f"function mpc = grid\nmpc.version = '2';\nmpc.baseMVA = 100;\n{body}")


def save(frame, path, options):
    if path.suffix == ".xlsx":
        with xlsxwriter.Workbook(
            path, {"constant_memory": True, "default_date_format": "d/m/yy h:mm"}
        ) as book:
            sheet = book.add_worksheet()
            for row, values in enumerate([frame.columns, *frame.itertuples(index=False)]):
                sheet.write_row(row, 0, values)
    elif path.suffix == ".parquet":
        frame.to_parquet(path)
    else:
        frame.to_csv(path, index=False, date_format="%d.%m.%Y %H:%M" if options else None, **options)


def measure(folder, key, frame, suffix, options):
    case, path = folder / "grid.m", folder / f"table{suffix}"
    write_case(case, frame.Bus.nunique() if "Bus" in frame else frame.shape[1])
    save(frame, path, options)
    command = [sys.executable, "-c", MEASURE, case, f"data.{key}", path, json.dumps(options)]
    return path.stat().st_size / 1e6, *json.loads(
        subprocess.run(command, stdout=subprocess.PIPE, check=True).stdout
    )


STUDIES = [
    ("a year of demand, 100 buses", "demand", lambda size: demand(YEAR, round(100 * size)), ".csv", {}),
    (
        "a year, 20 buses, decimal commas",
        "demand",
        lambda size: demand(round(YEAR * size), 20),
        ".csv",
        {"sep": ";", "decimal": ","},
    ),
    ("a day of demand, 7,848 buses", "demand", lambda size: demand(288, round(7848 * size)), ".csv", {}),
    ("500,000 bands", "offers", lambda size: offers(round(500_000 * size)), ".csv", {}),
    ("a year of hours, 100 buses, long", "demand", lambda size: long_demand(round(8760 * size)), ".csv", {}),
    ("the same, a column an hour", "demand", lambda size: days_of_demand(round(365 * size)), ".csv", {}),
    ("500,000 bands, wide, with $", "offers", lambda size: wide_offers(round(500_000 * size)), ".csv", {}),
    (
        "a year of demand as a DataFrame",
        "demand",
        lambda size: demand(YEAR, round(100 * size)),
        ".parquet",
        {},
    ),
    (
        "a month in a workbook, 20 buses",
        "demand",
        lambda size: demand(round(YEAR / 12 * size), 20),
        ".xlsx",
        {},
    ),
]

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--scale", type=float, default=1, help="of the usual size")
    scale, worst = parser.parse_args().scale, 0
    print(f"{'':34}{'file MB':>9}{'seconds':>9}{'peak MB':>9}{'x pandas':>9}")
    for name, key, table, suffix, options in STUDIES:
        found = []
        for label, size in ((name, scale), ("  ten times that", 10 * scale)):
            with tempfile.TemporaryDirectory() as scratch:
                file_mb, seconds, mb, peer = measure(Path(scratch), key, table(size), suffix, options)
            print(f"{label:34}{file_mb:9.1f}{seconds:9.2f}{mb:9.0f}{seconds / peer:9.1f}", flush=True)
            found.append((seconds, max(mb, 1)))
        growth = np.divide(*found[::-1])
        print(f"{'  growth':43}{growth[0]:9.1f}{growth[1]:9.1f}")
        worst = max(worst, *growth)
    sys.exit(int(worst > MOST_GROWTH))
