"""Reading GDX files, and studies that change them."""

import pytest

import gridclear
from support.markets import output, violations
from support.new_zealand import Interval, cleared, prices, write_gdx


def plain(demand=100, price=10):
    return Interval(demand).offer("hydro", "MAN", (900, price), trader="MERI").offer("gas", "OTA", (900, 80))


def test_buses_keep_their_numbers_as_spds_change_and_as_a_busbar_splits(tmp_path):
    first = plain().branch("north", 1, 2, forwardCap=60).branch("second", 1, 2, forwardCap=60)
    split = (
        first.renumbered({}).bus(7, "NI").branch("second", 1, 7, forwardCap=60).node("OTA", {2: 0.8, 7: 0.2})
    )
    results = cleared(
        tmp_path, first, first.renumbered({1: 4, 2: 30, 3: 1, 4: 2}), split.renumbered({2: 9, 7: 2})
    )
    second = results.flows[results.flows.branch == results["branches"].set_index("name").branch["second"]]
    assert second.from_bus.tolist() == [1, 1, 1] and second.to_bus.nunique() == 2
    assert second.mw.tolist() == pytest.approx([50, 50, 15])
    assert output(results, "gas") == pytest.approx([0, 0, 25])


def test_what_if_studies(tmp_path):
    case = plain().branch("north", 1, 2, resistance=0.02, numLossTranches=1)
    write_gdx(tmp_path / "case.gdx", case, case)
    (tmp_path / "scenario.toml").write_text(
        'format = 1\nnetwork.case = "case.gdx"\n[[events]]\nat = 1800\ntrip = "south"'
    )
    results = gridclear.run(tmp_path, tmp_path / "out", {"strategies.MERI": {"name": "markup", "share": 0.5}})
    assert prices(results, "OTA") == pytest.approx([15 / 0.92, 80])
    assert (tmp_path / "out" / "report.html").exists()
    variants = {
        "as run": {},
        "no losses": {"rules.new-zealand.network": "dc"},
        "as bid": {"market.settlement": "pay-as-bid"},
    }
    table = gridclear.compare(tmp_path / "case.gdx", variants)
    assert table.production_cost.tolist() == pytest.approx([1000 / 0.92, 1000, 1000 / 0.92])


def test_a_daily_file_gives_each_time_the_case_that_priced_it_longest_through_a_change_of_clocks(tmp_path):
    places = [
        ("a", "2025-04-06 02:55", 6),
        ("b", "2025-04-06 02:00", 7),
        ("c", "2025-04-06 02:00", 7),
        ("d", "2025-04-06 02:05", 7),
        ("e", "2025-04-06 02:10", 7),
    ]
    cases = [plain(price=price) for price in range(1, 6)]
    results = cleared(tmp_path, *cases, mode=101, places=places, seconds=[300, 560, 40, 0, 300])
    assert prices(results, "OTA") == pytest.approx([1, 2, 2, 5], abs=1e-3)
    notes = " ".join(results.manifest["notes"])
    assert "2 are not cleared" in notes and "For 1 dispatch periods the file has no case" in notes
    alone = gridclear.run(tmp_path / "case.gdx", overrides={"formats.new-zealand.case": "d"})
    assert prices(alone, "OTA") == pytest.approx([4], abs=1e-3)


def test_intervals_without_risks_are_counted_in_a_note(tmp_path):
    covered = plain().fields("RiskParameter", "NI", "FIR", "manual", adjustFactor=1)
    notes = " ".join(cleared(tmp_path, plain(), covered, plain()).manifest["notes"])
    assert "2 interval(s) have no RiskParameter" in notes


def test_what_is_not_modelled_is_flagged_by_name_where_it_occurs(tmp_path):
    odd = plain().fields("IslandParameter", "NI", HVDCsecRisk=1).put("PrimarySecondaryOffer", "gas", "hydro")
    results = cleared(tmp_path, plain(), odd)
    assert sorted(violations(results)) == [
        ("not_modelled", "HVDCsecRisk of i_dateTimeIslandParameter", 1),
        ("not_modelled", "i_dateTimePrimarySecondaryOffer", 1),
    ]
    assert results.periods.status.tolist() == ["optimal", "relaxed"]
    assert "NOT MODELLED: HVDCsecRisk" in str(results)


@pytest.mark.parametrize(
    ("change", "words"),
    [
        (lambda case: case.records.pop("BranchDefn"), "another schema: it has no i_dateTimeBranchDefn"),
        (lambda case: case.records.update(BidTrader={("a",): 1}, BidNode={("a",): 1}), "has 3 dimensions"),
        (lambda case: case.branch("north", 1, 2, numLossTranches=4), "north has 4 loss tranches"),
        (lambda case: case.risk("NI", "newRisk"), "class of risk newRisk"),
        (lambda case: case.demand("OTA", float("inf")), "no finite number for OTA, demand"),
    ],
)
def test_a_file_of_another_schema_is_refused(tmp_path, change, words):
    change(case := plain())
    (problem,) = gridclear.check(write_gdx(tmp_path / "case.gdx", case))
    assert words in problem.cause


def test_a_download_that_was_cut_short_is_refused(tmp_path):
    path = write_gdx(tmp_path / "case.gdx", plain())
    path.write_bytes(path.read_bytes()[:-200])
    assert "cannot be read as GDX" in gridclear.check(path)[0].cause


def test_what_is_no_gdx_file_is_refused_and_so_is_the_rule_without_one(tmp_path):
    (tmp_path / "case.gdx").write_text("<html>Not found</html>")
    assert "cannot be read as GDX" in gridclear.check(tmp_path / "case.gdx")[0].cause
    assert (
        "needs the data of a GDX file"
        in gridclear.check("three-bus", {"market.rule": "new-zealand"})[0].cause
    )
