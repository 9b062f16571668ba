"""What a reader does with a report, at desktop width with a mouse and at 390 px with a finger.

A page takes seconds to draw, so the tests share each one, and leave no state on which another depends.
"""

import csv
import io
from itertools import combinations
from math import dist

import pytest
from pytest import approx

from gridclear_harness.browser import SCREENS, opened, overprinted
from support.report_pages import BUSES, MARKUP, ODD_NAMES


@pytest.fixture(scope="module", params=SCREENS)
def screen(request):
    return request.param


@pytest.fixture(scope="module")
def page(browser, crowded, screen):
    with opened(browser, crowded.folder / "report.html", screen) as page:
        yield page


@pytest.fixture(scope="module")
def replay_page(browser, corrected, screen):
    with opened(browser, corrected.folder / "report.html", screen) as page:
        yield page


def panel(page, title):
    return page.locator(".panels > *").filter(has=page.get_by_role("heading", name=title, exact=True))


def in_view(page, selector):
    """The element's box, once it is in the middle of the screen."""
    page.locator(selector).evaluate("each => each.scrollIntoView({block: 'center', behavior: 'instant'})")
    return page.locator(selector).bounding_box()


def saved(panel, what="Save CSV"):
    with panel.page.expect_download() as download:
        panel.get_by_role("button", name=what).click()
    return download.value.suggested_filename, download.value.path().read_bytes()


def saved_rows(panel):
    return list(csv.reader(io.StringIO(saved(panel)[1].decode())))


def bus_markers(page):
    """By bus: the centre and the width of its marker, in pixels."""
    boxes = (
        page.locator("#diagram .trace")
        .last.locator(".point")
        .evaluate_all("all => all.map((each) => each.getBoundingClientRect().toJSON())")
    )
    return {
        bus: ((box["x"] + box["width"] / 2, box["y"] + box["height"] / 2), box["width"])
        for bus, box in zip(BUSES, boxes, strict=True)
    }


def test_most_rent_counts_every_market(page):
    """1-3 earns 2 h * 80 MW * 60 day-ahead, and 1-4 earns 30 on the 10 MW that real time adds."""
    assert "most rent on 1-3: $9,600 over all markets" in page.inner_text(".tiles")
    rows = saved_rows(panel(page, "Congested branches"))
    assert [(row[0], row[2]) for row in rows] == [("Branch", "Rent, $"), ("1-3", "9600"), ("1-4", "300")]


def test_an_added_constraint_that_binds_is_named(page):
    assert "real time: corridor binds (3 periods)" in page.inner_text("dl")
    table = panel(page, "Added constraints that bound, real time")
    assert table.locator("td").all_inner_texts() == ["corridor", "3.00", "9.00", "9.00"]


def test_no_bus_hides_another(page):
    markers = bus_markers(page).values()
    assert min(width for _, width in markers) >= 5
    assert all(dist(one, other) > width for (one, width), (other, _) in combinations(markers, 2))


@pytest.mark.parametrize("bus", [3, 4])
def test_a_click_opens_the_bus_that_was_clicked(page, screen, bus):
    page.get_by_role("combobox").select_option("1")
    page.wait_for_timeout(300)  # or Plotly takes it and the click before for a double click
    in_view(page, "#diagram")
    (page.touchscreen.tap if screen == "phone" else page.mouse.click)(*bus_markers(page)[bus][0])
    page.wait_for_function("() => document.querySelector('select').value !== '1'")
    assert page.get_by_role("combobox").input_value() == str(bus)


@pytest.mark.parametrize(
    ("hour", "reading"),
    [(1.1, ("01:00 to 02:00", 10)), (1.9, ("01:00 to 02:00", 10)), (2.9, ("02:00 to 03:00", 40))],
)
def test_a_step_is_read_anywhere_along_it(page, screen, hour, reading):
    box = in_view(page, "#prices .nsewdrag")
    point = page.touchscreen.tap if screen == "phone" else page.mouse.move
    point(box["x"] + box["width"] * hour / 3, box["y"] + box["height"] / 2)
    shown = page.locator("figure:has(#prices) .readout").inner_text()
    assert reading[0] in shown and f"Highest bus: {reading[1]}.00" in shown


def test_a_gap_is_said_to_be_of_production_cost(page):
    assert "within 0.00% of the least possible production cost" in page.inner_text("dl")


def test_a_saved_image_has_its_bus_or_its_time(page):
    page.evaluate(
        """() => {
          const toImage = Plotly.toImage;
          Plotly.toImage = (figure, options) => {
            window.drawn = figure.layout.title.text;
            return toImage(figure, options);
          };
        }"""
    )
    page.get_by_role("combobox").select_option("4")
    page.get_by_role("slider").fill("1")
    for chart, chosen, in_name in ("parts", "bus 4", "bus-4"), ("diagram", "2026-01-01 01:00", "01-01-01-00"):
        name, image = saved(page.locator(f"figure:has(#{chart})"), "Save image")
        assert image.startswith(b"\x89PNG") and name.endswith(f"{in_name}.png")
        assert chosen in page.evaluate("drawn")


def test_a_chart_saves_the_data_that_it_shows(page):
    page.get_by_role("combobox").select_option("4")
    rows = saved_rows(page.locator("figure:has(#parts)"))
    assert rows[0] == ["Series", "Time (UTC)", "Until", "Price, $/MWh"]
    assert [(row[1][11:16], row[2][11:16], row[3]) for row in rows if row[0] == "Price"] == [
        ("00:00", "01:00", "10"),
        ("01:00", "02:00", "10"),
        ("02:00", "03:00", "40"),
    ]


def test_all_units_sort_filter_and_save_with_names_as_text(page):
    units = panel(page, "All units")

    def names():
        return units.locator("tbody tr:visible td:first-child").all_inner_texts()

    assert len(names()) == 15
    units.get_by_role("button", name="Show all 20").click()
    assert len(names()) == 20 and set(ODD_NAMES) < set(names())
    units.get_by_role("button", name="Cost").click()
    assert names()[:2] == ["G1", "G3"]  # 1,070 and 400, which text would put the other way round
    assert {"'=1+1", "007", MARKUP} < {row[0] for row in saved_rows(units)}
    units.get_by_role("searchbox").fill("u1")
    assert names() == [f"U{each}" for each in range(16, 9, -1)]


def test_a_finger_scrolls_over_a_chart_and_a_mouse_zooms(page, screen):
    def span():
        return page.evaluate("[duration._fullLayout.xaxis.range, duration._fullLayout.yaxis.range]")

    box, before = in_view(page, "#duration .nsewdrag"), span()
    x, y, top = box["x"] + box["width"] / 2, box["y"] + box["height"] - 10, page.evaluate("scrollY")
    path = [{"x": x + 3 * step, "y": y - 20 * step} for step in range(6)]
    if screen == "phone":
        send = page.context.new_cdp_session(page).send
        for kind, points in [("Start", path[:1]), *(("Move", [each]) for each in path[1:]), ("End", [])]:
            send("Input.dispatchTouchEvent", {"type": f"touch{kind}", "touchPoints": points})
        page.wait_for_function(f"() => scrollY > {top + 50}", timeout=10_000)
        assert span() == before
    else:
        page.mouse.move(**path[0])
        page.mouse.down()
        page.mouse.move(**path[-1], steps=3)
        page.mouse.up()
        assert span() != before and page.evaluate("scrollY") == top


def test_no_label_overprints_and_nothing_is_wider_than_the_screen(page, replay_page, screen):
    for each in page, replay_page:
        assert overprinted(each) == []
        assert each.evaluate("document.documentElement.scrollWidth") == SCREENS[screen]["viewport"]["width"]


def test_a_control_is_not_said_to_restore_what_stays_violated(replay_page):
    assert "Violated" in replay_page.inner_text(".tiles")
    said = replay_page.inner_text("dl")
    assert "eopt acted, but overload" in said and "restored" not in said


def test_a_tripped_line_is_drawn_falling_to_nothing(replay_page, corrected):
    rows = saved_rows(replay_page.locator("figure:has(#response-flow)"))
    drawn = [float(mw) for name, _, mw in rows if name == "21-22 (trips)"]
    stored = corrected["trajectory"].query("element == '21-22' and quantity == 'flow_mw'").value
    assert stored.iloc[0] < -500 and (drawn[0], drawn[-1]) == approx((-stored.iloc[0], 0))


def test_a_page_draws_the_figures_that_python_gets(page, crowded, replay_page, corrected):
    for each, results in (page, crowded), (replay_page, corrected):
        charts = each.locator(".chart:has(.trace, .sankey)").evaluate_all("all => all.map((each) => each.id)")
        assert charts == list(results.figures())


def test_names_are_shown_as_typed(page):
    assert MARKUP in page.locator("#dispatch .legendtext").all_text_contents()
    assert MARKUP in page.inner_text("header")
    assert set(ODD_NAMES) & {row[0] for row in saved_rows(page.locator("figure:has(#dispatch)"))} == {
        "007",
        MARKUP,
    }
