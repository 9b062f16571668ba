"""Whatever users call things, no spreadsheet, browser, terminal or MATLAB acts on it."""

import csv
import re

import openpyxl
import pytest

import gridclear
from support.markets import triangle
from support.table_forms import as_text

NAMES = [
    "=1+1",
    "@SUM(A1)",
    "-2+3",
    "{=1+1}",
    "[bold red]x[/nothing]",
    "\x1b[2J\x1b]0;title\x07\x9b1m\u202eevil",
    "</script><img src=x onerror=alert(1)>",
    "<r><t>x</t></r>",
    "'}; disp(1); %",
    "https://example.com 한전",
]
ACTIVE = re.compile("[\x00-\x09\x0b-\x1f\x7f-\x9f\u202e]")


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("names")
    units = [["unit", "bus", "owner", "max_mw"], *([name, 3, name, 20] for name in NAMES)]
    offers = [["unit", "mw", "price"], *([name, 20, 5] for name in NAMES)]
    scenario = triangle().write(
        folder, 'description = "\\u001b[2J<img src=x>"', units=as_text(units), offers=as_text(offers)
    )
    (folder / "costs.csv").write_text("branch,cost\n1-2,100\n")
    gridclear.run(scenario, folder / "run")
    return folder


def assert_inert_csv(path):
    cells = [cell for row in csv.reader(path.read_text("utf-8-sig").splitlines()) for cell in row]
    assert not set(cells) & set(NAMES[:3])
    return set(cells)


def test_csv_files(folder, tmp_path):
    cells = set().union(*map(assert_inert_csv, gridclear.export(folder / "run", tmp_path)))
    assert {"'=1+1", "'@SUM(A1)", "'-2+3", *NAMES[3:]} <= cells
    assert (tmp_path / "dispatch.csv").read_bytes().startswith(b"\xef\xbb\xbf")
    gridclear.charges(folder / "run", folder / "costs.csv", tmp_path / "charges.csv")
    assert "'=1+1" in assert_inert_csv(tmp_path / "charges.csv")


def test_a_workbook(folder, tmp_path):
    book = openpyxl.load_workbook(*gridclear.export(folder / "run", tmp_path / "all.xlsx"))
    cells = [cell for sheet in book for row in sheet for cell in row]
    assert not any(cell.data_type == "f" or cell.hyperlink for cell in cells)
    assert [openpyxl.utils.escape.unescape(cell.value) for cell in book["dispatch"]["B"][3:]] == NAMES


def test_a_case(folder, tmp_path):
    (path,) = gridclear.export(folder / "run", tmp_path / "x';disp(1);.m")
    text = path.read_text("utf-8")
    assert text.startswith("function mpc = x__disp_1__\n") and not ACTIVE.search(text.expandtabs())
    assert "disp(1)" not in re.sub(r"'[^'\n]*'", "", text)
    assert gridclear.run(path).dispatch.unit.tolist()[2:] == [ACTIVE.sub(" ", name).strip() for name in NAMES]


def test_reports(folder, tmp_path):
    gridclear.replay(folder / "run", tmp_path / "replay", {"replay.seconds": 2}, trip=NAMES[6])
    gridclear.compare(folder, {NAMES[6]: {}, NAMES[0]: {}}, tmp_path / "compare", n1_checks=0)
    assert "'=1+1" in assert_inert_csv(tmp_path / "compare/measures.csv")
    for results in (folder / "run", tmp_path / "replay", tmp_path / "compare"):
        body = (results / "report.html").read_text("utf-8").split("</head>")[-1]
        assert "<img" not in body and "u003cimg" not in body and "&lt;img" in body


@pytest.mark.parametrize(
    "arguments",
    [
        ["explain", "{}/run", "--bus", "3"],
        ["charges", "{}/run", "--costs", "{}/costs.csv"],
        ["replay", "{}/run", "--each-outage", "--no-report", "--set", "replay.seconds=1"],
        ["replay", "{}/run", "--trip", NAMES[5] + "?"],
        ["security", "{}/run", "--outage", NAMES[5] + "?"],
        ["run", "{}", "--no-report", "--out", NAMES[5]],
        ["check", "{}", "--set", f"data.units={NAMES[5]}"],
        ["export", "{}/run", "--out", NAMES[5] + ".m"],
        ["compare", "{}", "--variant", NAMES[5], "--variant", NAMES[0], "--n1-checks", "0"],
        ["sweep", "{}", "--serial", "--vary", f"description={NAMES[5]},b"],
        ["flow", "{}", "--out", NAMES[5]],
        ["sensitivities", "{}", "--out", NAMES[5] + ".csv"],
        ["prices", NAMES[5]],
        ["new", "three-bus", NAMES[5]],
    ],
    ids=lambda arguments: arguments[0],
)
def test_the_terminal(folder, command, arguments):
    _, printed = command(*(each.replace("{}", str(folder)) for each in arguments))
    assert not ACTIVE.search(printed) and ("\\x1b" in printed or NAMES[0] in printed)


def test_markup_and_line_breaks(tmp_path, command):
    units = as_text([["unit", "bus", "max_mw"], [NAMES[4] + "\nAll is well", 3, 200]])
    results = triangle().run(tmp_path, units=units, offers=f"unit,mw,price\n{NAMES[4]} All is well,200,1")
    assert f"{NAMES[4]} All is well" in command("explain", results.folder, "--bus", 3)[1]
