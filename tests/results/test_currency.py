"""`market.currency` labels all money, and is the user's text."""

import json
import re

import gridclear

WON = "--set", "market.currency=kKRW"


def test_commands_print_no_dollars(command):
    said = [
        command("run", "three-bus", "--out", "run", *WON),
        command("explain", "run", "--bus", "3", "--at", "1"),
        command("stats", "run"),
        command("export", "run"),
        command("compare", "three-bus", "--vary", "seed=1,2", "--ac-checks", "0", "--n1-checks", "0", *WON),
        command("sweep", "three-bus", "--seeds", "1", "--serial", *WON),
    ]
    for status, text in said:
        assert status == 0 and "kKRW/MWh" in text and "$" not in text
    assert re.search(r"Cost +[\d,.]+ kKRW\n", said[0][1])


def test_reports_have_the_label_and_escape_it(tmp_path):
    label, folders = "<img %{x}>", [tmp_path / name for name in ("run", "compare", "sweep")]
    overrides = {"market.currency": label}
    gridclear.run("north-south", folders[0], overrides)
    gridclear.compare("three-bus", (), folders[1], overrides, vary={"seed": [1, 2]}, ac_checks=0, n1_checks=0)
    gridclear.sweep("three-bus", None, folders[2], overrides, seeds=2, serial=True)
    for folder in folders:
        body = gridclear.report(folder).read_text("utf-8").split("</head>")[-1]
        assert "<img" not in body and "u003cimg" not in body and "&lt;img %{x}&gt;" in body
        assert not re.search(r"\$/MWh|\$\d|, \$", re.sub(r"(?s)<script>.*?</script>", "", body))
        figures = gridclear.open_results(folder).figures().values()
        text = str([json.loads(figure.to_json()) for figure in figures])
        assert "&lt;img &#37;{x}&gt;/MWh" in text and "$" not in text and "<img" not in text
