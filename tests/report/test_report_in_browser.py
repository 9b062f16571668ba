"""Reports in headless Chromium. `opened` fails on a console error, a dialog or a request."""

import pytest

import gridclear
from gridclear_harness.browser import opened
from support.markets import loads, triangle

BUSES = "diagram._fullData.at(-1).marker"


def test_the_controls_change_the_charts(browser, tmp_path):
    gridclear.run(triangle().write(tmp_path, demand=loads(60, 150, 90)), tmp_path / "out")
    with opened(browser, tmp_path / "out" / "report.html") as page:

        def shown():
            congested = page.locator("#diagram .point").count() - 3
            return page.inner_text("output"), page.evaluate(f"[...{BUSES}.color]"), congested

        def price():
            return page.evaluate("[...parts._fullData[0].y]")[1]

        assert shown() == ("2026-01-01 00:05", [10, 30, 50], 1) and price() == 50
        page.get_by_label("Bus", exact=False).select_option("1")
        assert price() == 10
        page.locator("#diagram .trace").last.locator(".point").nth(1).click(force=True)
        page.wait_for_function("() => document.querySelector('select').value === '2'")
        assert price() == 30

        page.get_by_role("slider").fill("0")
        assert shown() == ("2026-01-01 00:00", [10, 10, 10], 0)
        page.get_by_role("checkbox").check()
        assert page.evaluate(f"[{BUSES}.cmin, {BUSES}.cmax]") == [10, 50]
        page.get_by_role("button", name="Play").click()
        page.get_by_text("2026-01-01 00:10", exact=True).wait_for()


STUDIES = {
    "reserve": lambda out: gridclear.run("reserve5", out),
    "ranking": lambda out: gridclear.replay("lmp5", out, each_outage=True, overrides={"replay.seconds": 9}),
    "comparison": lambda out: gridclear.compare("twbp30", ["lp", "ac"], out=out, n1_checks=4),
    "sweep": lambda out: gridclear.sweep("three-bus", {"market.price_cap": [40, 90]}, out, serial=True),
}


@pytest.mark.parametrize("study", STUDIES)
def test_each_study_draws_the_figures_that_python_gets(browser, tmp_path, study):
    STUDIES[study](tmp_path)
    with opened(browser, gridclear.report(tmp_path)) as page:
        drawn = page.locator(".chart:has(.trace, .sankey)").evaluate_all("all => all.map((each) => each.id)")
    assert drawn and drawn == list(gridclear.open_results(tmp_path).figures())
