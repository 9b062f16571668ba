"""What the report's charts hold, read from the same figures as objects."""

import re

import numpy as np
import pytest
from pytest import approx

import gridclear
from gridclear.reports import diagram, price_parts, prices
from gridclear.reports.downsampling import Bins, duration_curve, outline
from support.markets import Market, bus, event, gen, line, loads, one_bus, triangle


def curves(figure):
    """Without the last point, which only ends the last step."""
    return {trace.name: list(trace.y[:-1]) for trace in figure.data}


def headings(folder):
    return re.findall("<h2>(.*?)</h2>", (folder / "report.html").read_text("utf-8"))


def test_figures_hold_the_values_worked_out_on_paper(tmp_path):
    """Line 1-3 is full from 120 MW of load, and then prices are 10, 30 and 50."""
    results = triangle().run(tmp_path, "time.dispatch_minutes = 60", demand=loads(60, 150, 90))
    figures = results.figures(bus=3)
    assert curves(figures["prices"]) == {
        "Lowest bus": approx([10, 10, 10]),
        "Highest bus": approx([10, 50, 10]),
        "Median bus": approx([10, 30, 10]),
    }
    assert curves(figures["duration"])["Highest bus"] == approx([50, 10, 10])
    assert curves(figures["parts"]) == {
        "Price": approx([10, 50, 10]),
        "Energy": approx([10, 10, 10]),
        "Congestion": approx([0, 40, 0]),
    }
    assert curves(figures["dispatch"]) == {
        "G1": approx([60, 90, 90]),
        "G2": approx([0, 60, 0]),
        "Fixed demand": approx([60, 150, 90]),
    }
    assert figures["payments"].data[0].link.value == approx((9000, 4800, 4200))
    assert [list(frame.data[-1].marker.color) for frame in figures["diagram"].frames][1] == [10, 30, 50]
    assert [len(frame.data[1].x) for frame in figures["diagram"].frames] == [0, 1, 0]
    for name in "prices", "duration", "parts", "congestion", "dispatch":
        assert re.search(r", (\$/MWh|MW)$", figures[name].layout.yaxis.title.text)
    with pytest.raises(gridclear.InputError, match="no price at bus 9"):
        results.figures(bus=9)


def test_panels_without_data_are_absent(tmp_path):
    gridclear.run(one_bus(50, gen(1, 10)).write(tmp_path), tmp_path / "bare")
    assert headings(tmp_path / "bare") == [
        "Prices",
        "Why that price",
        "Dispatch",
        "Who ran and who earned",
        "Who paid whom",
    ]
    gridclear.run("reserve5", tmp_path / "reserve")
    assert {"Network", "Price parts", "Reserve"} < set(headings(tmp_path / "reserve"))


def test_a_line_that_is_out_is_marked_and_the_bus_behind_it_has_no_price(tmp_path):
    toml = "time.periods = 3\n" + event(300, 'trip = "3-4"') + event(600, 'restore = "3-4"')
    results = with_a_spur().run(tmp_path, toml)
    figures = results.figures()
    assert "Lowest      10.00 $/MWh at bus 1" in results.summary()
    assert curves(figures["prices"])["Lowest bus"] == approx([10, 10, 10])
    assert curves(figures["prices"])["Median bus"] == approx([40, 30, 40])
    frames = figures["diagram"].frames
    assert [frame.data[0].hovertext for frame in frames] == [(), ("3-4 is out of service",), ()]
    assert list(frames[1].data[-1].marker.color) == approx([10, 30, 50, np.nan], nan_ok=True)
    assert figures["diagram"].data[-1].marker.cauto


def with_a_spur():
    market = triangle()
    market.buses.append(bus(4))
    market.lines.append(line(3, 4))
    return market


def test_a_bus_that_is_cut_off_has_no_bar(tmp_path):
    (bars,) = with_a_spur().run(tmp_path, event(0, 'trip = "3-4"')).figures()["prices"].data
    assert list(bars.x) == ["1", "2", "3"] and list(bars.y) == approx([10, 30, 50])


def test_parts_have_a_gap_while_the_bus_is_cut_off_and_keep_a_spike_beside_it(tmp_path, monkeypatch):
    toml = event(300, 'trip = "3-4"') + event(600, 'restore = "3-4"')
    results = with_a_spur().run(tmp_path, toml, demand=loads(60, 60, 150, 60, 60, 60))
    found = curves(results.figures(bus=4)["parts"])["Price"]
    assert found == approx([10, np.nan, 50, 10, 10, 10], nan_ok=True)
    monkeypatch.setattr(price_parts, "MOST_PRICES", 4)
    assert curves(results.figures(bus=4)["parts"])["Price"] == approx([10, 50, 10, 10])


def test_islands_are_set_apart_by_their_energy_parts(tmp_path):
    market = Market([bus(1, 5, kind=3), bus(2, 5), bus(3, 5)], [gen(1, 10), gen(3, 70)], [line(1, 2)])
    (bars,) = market.run(tmp_path).figures()["parts-by-bus"].data
    assert bars.name == "Energy" and list(bars.y) == approx([60, 0, 0])


def test_load_that_is_cut_off_between_dispatches_is_unserved(tmp_path):
    market = Market([bus(1, kind=3), bus(2, 120)], [gen(1, 10)], [line(1, 2)])
    results = market.run(tmp_path, event(60, 'trip = "1-2"') + event(180, 'restore = "1-2"'))
    assert "4.00 MWh unserved" in results.summary() and "4.00 MWh unserved" in results._repr_html_()


def test_a_rule_without_flows_is_not_said_to_match_ac_and_its_overload_leads_a_comparison(tmp_path):
    overrides = {"rules.lp.network": "none", "checks.ac": True}
    summary = gridclear.run("three-bus", overrides=overrides | {"market.rule": "merit-order"}).summary()
    assert "the slack differs" in summary and "flows differ" not in summary
    gridclear.compare("three-bus", {"lp": {}, "blind": overrides}, out=tmp_path)
    assert re.search("blind: an AC power flow breaks.*is 57.31 MVA", (tmp_path / "report.html").read_text())


def test_a_blackout_has_no_empty_chart_and_no_nadir_that_was_not_reached(tmp_path):
    market = one_bus(150, gen(1, 10, most=100), gen(1, 20, most=100))
    results = gridclear.replay(market.run(tmp_path), at=1, trip="G1")
    assert "48.000 Hz" in results.summary() and "where the model stops" in results.summary()
    assert list(results.figures()) == ["frequency"] and "Peak" not in results.summary()


def test_a_spike_of_one_period_outlasts_thinning(tmp_path, monkeypatch):
    for module, limit in (prices, "MOST_PRICES"), (price_parts, "MOST_PRICES"), (diagram, "MOST_MOMENTS"):
        monkeypatch.setattr(module, limit, 10)
    figures = triangle().run(tmp_path, demand=loads(*[60] * 136, 150, *[60] * 63)).figures(bus=3)
    for name, curve in ("prices", "Highest bus"), ("parts", "Price"):
        values = curves(figures[name])[curve]
        assert len(values) <= 10 and max(values) == approx(50)
    assert [10, 30, 50] in [list(frame.data[-1].marker.color) for frame in figures["diagram"].frames]


@pytest.mark.parametrize("seed", range(10))
def test_thinning_keeps_extremes_however_results_are_chunked(seed):
    random = np.random.default_rng(seed)
    values = random.standard_cauchy((random.integers(50, 3000), 3))
    bins, first = Bins(len(values), int(random.integers(2, 40))), values[:, 0]
    groups = np.split(first, bins.starts[1:])
    assert np.sort(bins.swings(first).reshape(-1, 2)).tolist() == [[min(g), max(g)] for g in groups]
    blocks = np.split(values, np.unique(random.integers(1, len(values), 9)))
    assert bins.swings_with([block] for block in blocks)[0, :, 0].tolist() == bins.swings(first).tolist()
    for kept in first[outline(first, 20)], duration_curve(first, 20)[1]:
        assert (kept.min(), kept.max()) == (first.min(), first.max())


def test_buses_are_at_their_coordinates_or_apart(tmp_path):
    market = Market([bus(1, kind=3), bus(2), bus(3, 9), bus(4)], [gen(1, 10)], [line(1, 2), line(2, 3)])
    placed = market.run(tmp_path / "map", coordinates="bus,x,y / 1,1000,0 / 3,3000,4000 / 4,1000,4000")
    buses = placed.figures()["diagram"].data[-1]
    places = np.array(buses.x) + 1j * np.array(buses.y)
    assert (places - places[0]) / (places[3] - places[0]) * 4j == approx([0, 1 + 2j, 2 + 4j, 4j], abs=1e-6)
    buses = market.run(tmp_path / "layout").figures()["diagram"].data[-1]
    places = np.array(buses.x) + 1j * np.array(buses.y)
    assert np.abs(np.subtract.outer(places, places))[np.triu_indices(4, 1)].min() > 0.5


def test_what_went_wrong_comes_first_in_a_page_and_a_notebook(command, tmp_path):
    def stop(done, _):
        if done == 2:
            raise KeyboardInterrupt

    path = one_bus(1, gen(1, 10, 100)).write(tmp_path, demand=loads(130, 50, 50))
    with pytest.raises(KeyboardInterrupt):
        gridclear.run(path, tmp_path / "out", progress=stop)
    assert command("report", "out", "--out", "sent.html")[0] == 0
    head = (tmp_path / "sent.html").read_text("utf-8").partition("<nav>")[0]
    for text in head, gridclear.open_results("out")._repr_html_():
        assert "What went wrong" in text and "covers 2 periods" in text and "2.50 MWh unserved" in text


def test_only_a_report_is_written_over(command, tmp_path):
    gridclear.run("three-bus", tmp_path / "out")
    (tmp_path / "mine.html").write_text("<p>Mine</p>")
    assert [command("report", "out", "--out", name)[0] for name in ("mine.html", "report.pdf")] == [2, 2]
    assert (tmp_path / "mine.html").read_text() == "<p>Mine</p>" and command("report", "out")[0] == 0
