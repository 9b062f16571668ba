"""The walk-throughs, followed block by block: files are written, commands and code are run.

A `text` block is an excerpt of what the block before it prints, line by line.
"""

import re
import shlex
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from typer.testing import CliRunner

from gridclear.cli import app
from support.paths import ROOT

PAGES = sorted((ROOT / "docs").glob("first-*.md"))
BLOCK = re.compile(r"(?:^`(\S+)`\n\n)?^```(\w+)\n(.*?)^```", re.DOTALL | re.MULTILINE)


def printed_by(command):
    program, *words = shlex.split(command, comments=True)
    result = CliRunner().invoke(app, words)
    assert (program, result.exit_code) == ("gridclear", 0), result.output
    return result.output


def squeezed(text):
    return " ".join(text.split())


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)
def test_walkthrough_prints_what_it_shows(page, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", [str(tmp_path), *sys.path])
    printed, excerpts = "", 0
    for file, language, text in BLOCK.findall(page.read_text("utf-8")):
        if file:
            Path(file).parent.mkdir(exist_ok=True)
            Path(file).write_text(text)
            assert language != "python" or len(text.splitlines()) < 40
        elif language == "sh":
            printed = "".join(map(printed_by, text.splitlines()))
        elif language == "python":
            exec(text, {"__name__": "example"})
            printed = capsys.readouterr().out
        else:
            excerpts += 1
            for line in text.splitlines():
                assert squeezed(line) in squeezed(printed), printed
    assert excerpts
    if page.stem == "first-carbon-price":
        assert_table_holds(page, pd.read_csv("carbon-sweep/measures.csv"))
    if page.stem == "first-battery":
        assert_battery_earns(page, pd.read_csv("by-unit.csv", index_col="unit").loc["New"])


def assert_table_holds(page, measures):
    """Commitment stops within 1 % of the least cost, so other figures may differ by more than that."""
    rows = re.findall(r"^\| (\d.*) \|$", page.read_text("utf-8"), re.MULTILINE)
    shown = np.array([row.replace(",", "").split(" | ") for row in rows], float).T
    within = {"market.carbon_price": 0, "production_cost": 0.02, "co2_t": 0.1, "day_ahead_price": 0.15}
    for (column, share), values in zip(within.items(), shown, strict=True):
        assert measures[column].tolist() == pytest.approx(values, rel=share)
    by_fuel = pd.read_csv("by-fuel.csv").groupby("market.carbon_price")[["cost", "co2_t"]].sum()
    assert by_fuel.to_numpy() == pytest.approx(measures[["production_cost", "co2_t"]].to_numpy())


def assert_battery_earns(page, stats):
    """Its profit is a small difference of prices, which another commitment within the gap moves."""
    shown = re.findall(r"^\| `(\w+)` \| ([\d,.]+) \|", page.read_text("utf-8"), re.MULTILINE)
    assert shown
    for column, value in shown:
        assert stats[column] == pytest.approx(float(value.replace(",", "")), rel=0.5)
