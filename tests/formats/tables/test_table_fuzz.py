"""Damaged tables and scenario files give a scenario or a clear error. Seeded; GRIDCLEAR_FUZZ runs more."""

import json
import os
import random
import zipfile
from datetime import datetime

import pandas as pd
import pytest

import gridclear
from gridclear.formats.scenario.settings import Settings
from support.markets import event, triangle
from support.table_forms import FORMS, as_text

ROUNDS = int(os.environ.get("GRIDCLEAR_FUZZ", 40))
TIME = datetime(2026, 4, 5, 1)
TABLES = {
    "demand": [["time", "total", "3", "loss"], [TIME, 90.5, 90.5, 1], [TIME.replace(minute=5), 80, 80, 0]],
    "offers": [["unit", "mw", "price", "band", "period"], ["G1", 50, 10.5, 1, 1], ["G1", 50, 20, 2, 1]],
    "units": [
        ["unit", "bus", "kind", "max_mw", "ramp_up"],
        ["G1", 1, "generator", 90, 2],
        ["G2", 2, None, 80, 1.5],
    ],
    "constraints": [
        ["constraint", "element", "max", "time"],
        ["cap", "G1", 80.5, None],
        ["cap", None, 70, TIME],
    ],
    "rights": [["holder", "source", "sink", "mw", "start"], ["Ann", 1, 3, 5.5, TIME], ["G1", 2, 3, 9, None]],
    "machines": [["unit", "mva", "h", "r", "pmax"], ["G1", 100, 5, 0.05, 1], ["G2", 200, 4, 0.04, 1]],
}
CELLS = [
    *["", " ", '"', "nan", "-inf", "1e400", "1e-400", "0x1f", "1_0", "1,500", "\u0663", "\u00b2"],
    *["9" * 5000, "#", "=A1", "0000-00-00", "9999-12-31 24:00", "31/12/69"],
    *["time", "period", "load", "storage", "operator", "G9", "1-2"],
    *["2026-04-05T02:30+99:00", "2026-04-05 02:30", "0001-01-01T00:00+14:00", "5 xyz 2026", "abc def 2026"],
    *[None, -1, 0, 0.5, 1e-300, 1e11, 1e300, 2**63, True, TIME, datetime(1900, 1, 1)],
]  # fmt: skip
VALUES = [
    "nan", "inf", "-1", "0", "1e-9", "1e300", "9" * 30, "9" * 5000, '""', '"."', '"\\u0000"',
    '"a/../b"', "true", "[]", "[1]", "{}", "{a = 1}", "[{}]", "0001-01-01",
    "9999-12-31T23:59:59-12:00", "12:30:00", '"' + "x" * 5000 + '"', "[" * 2000,
    '"idna"', '"punycode"',
]  # fmt: skip
BYTES = [
    b"\0",
    b'"',
    b"\n",
    b"\r",
    b",",
    b";",
    b"\xff\xfe",
    b"\xef\xbb\xbf",
    b"\x81",
    b"[",
    b"=",
    b".",
    b"9" * 30,
]


def damaged(data, chance):
    data = bytearray(data)
    for _ in range(chance.randint(1, 3)):
        at, length = chance.randrange(len(data) + 1), chance.choice([0, 1, 1, 5, 1000])
        data[at : at + length] = chance.choice([*BYTES, b"", chance.randbytes(2), data[at // 2 : at]])
    return bytes(data)


def with_odd_cells(rows, chance):
    rows = [list(row) for row in rows]
    for _ in range(chance.randint(1, 2)):
        row = chance.choice(rows[chance.random() < 0.8 :])
        row[chance.randrange(len(row))] = chance.choice(CELLS)
    return rows


def is_refused(scenario, overrides=None):
    problems = gridclear.check(scenario, overrides)
    assert all(problem.file and problem.cause and problem.fix for problem in problems)
    return bool(problems)


def damage_inside(path, chance):
    with zipfile.ZipFile(path) as archive:
        members = {name: archive.read(name) for name in archive.namelist()}
    name = chance.choice([*members, *["xl/worksheets/sheet1.xml"] * 9])
    with zipfile.ZipFile(path, "w") as archive:
        for each, data in members.items():
            archive.writestr(each, damaged(data, chance) if each == name else data)


@pytest.mark.parametrize("form", ["clean", "utf-16", "workbook", "frame"])
def test_damaged_tables(tmp_path, form):
    scenario, path, refused = (
        triangle().write(tmp_path, 'time.zone = "Pacific/Auckland"'),
        tmp_path / "table",
        set(),
    )
    for seed in range(2 * ROUNDS):
        chance = random.Random(seed)
        name, by_cell = chance.choice(list(TABLES)), seed % 2
        rows, table = with_odd_cells(TABLES[name], chance) if by_cell else TABLES[name], path
        if form == "frame" and by_cell:
            table = pd.DataFrame(rows[1:], columns=rows[0])
        else:
            FORMS[form](rows, path)
        if form == "workbook" and seed % 4 == 2:
            damage_inside(path, chance)
        elif not by_cell:
            path.write_bytes(damaged(path.read_bytes(), chance))
        overrides = {f"data.{name}": table, "data.repeated_hour": chance.choice(["refuse", "in-order"])}
        refused.add(is_refused(scenario, overrides))
    assert refused == {True, False}


def keys_of(model, prefix=""):
    for name, field in model.model_fields.items():
        yield prefix + name
        if hasattr(field.annotation, "model_fields"):
            yield from keys_of(field.annotation, f"{prefix}{name}.")


def test_damaged_scenario_files(tmp_path):
    events = event(60, 'trip = "1-2"') + event("2026-04-05T01:02:00", "derate = {unit = 'G1', mw = 5}")
    scenario = triangle().write(tmp_path, events, **{name: as_text(rows) for name, rows in TABLES.items()})
    (tmp_path / "units.csv").write_bytes("unit,owner\nG1,Müller".encode("cp1252"))
    sound, refused = scenario.read_text(), set()
    keys = [*keys_of(Settings), "rules.lp.lookahead", "schedules.a.intervals", "strategies.G2.name"]
    assert not is_refused(scenario)
    for seed in range(8 * ROUNDS):
        chance = random.Random(seed)
        key, value, lines = chance.choice(keys), chance.choice(VALUES), sound.splitlines()
        if seed % 4 == 0:
            at = chance.choice([at for at, line in enumerate(lines) if " = " in line])
            lines[at] = f"{lines[at].split(' = ')[0]} = {value}"
        elif seed % 4 > 1:
            lines.insert(0, f"{'.'.join(map(json.dumps, key.split('.')))} = {value}")
        data = "\n".join(lines).encode()
        scenario.write_bytes(damaged(data, chance) if seed % 4 == 1 else data)
        refused.add(is_refused(scenario))
    assert refused == {True, False}


@pytest.mark.parametrize(
    ("added", "said"),
    [
        ("a." * 500_000 + "a = 1", "too many parts"),
        ("".join(f"key{number} = 1\n" for number in range(5000)), "more problems"),
        ("#" * 10_000_000, "limit of 10 MB"),
    ],
    ids=["deep", "many", "large"],
)
def test_an_outsize_scenario_file(tmp_path, added, said):
    assert said in gridclear.check(triangle().write(tmp_path, added))[-1].cause
