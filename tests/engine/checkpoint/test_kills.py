"""Real processes, killed at random moments."""

import pytest

from gridclear_harness.kills import CASES, assert_same_tables, check, simulate


@pytest.mark.parametrize("case", CASES)
def test_a_killed_run_resumes_to_the_same_tables(case, tmp_path):
    last_resumed_at = check(case, periods=14, seed=0, kills=2, folder=tmp_path)
    assert last_resumed_at > 1


@pytest.mark.parametrize("case", ["day-ahead", "storage", "owners", "study"])
def test_what_carries_over_survives_every_checkpoint(case, tmp_path):
    whole, done = simulate(case, 14, tmp_path / "whole"), []

    def stop_after_a_checkpoint(period, _):
        is_new = period not in done
        done.append(period)
        if is_new and period % 3 == 2:
            raise KeyboardInterrupt

    for _ in range(5):
        with pytest.raises(KeyboardInterrupt):
            simulate(case, 14, tmp_path / "broken", resume=True, progress=stop_after_a_checkpoint)
    resumed = simulate(case, 14, tmp_path / "broken", resume=True)
    assert max(map(done.count, done)) == 2  # each time, it went on from the last checkpoint
    assert_same_tables(resumed, whole)
    assert resumed.manifest["summary"] == whole.manifest["summary"]


def test_the_cases_have_something_to_carry_over(tmp_path):
    def by_unit(table, column):
        return table.pivot(index="time", columns="unit", values=column)

    market, storage, owners = (
        simulate(case, 14, tmp_path / case) for case in ("day-ahead", "storage", "owners")
    )
    online = by_unit(market.dispatch, "online")
    planned = by_unit(market["day_ahead/dispatch"], "online").reindex(online.index, method="ffill")
    assert planned.G2.nunique() == 2 and (online.Peaker & ~planned.Peaker).any()
    assert market.settlement.query("item == 'make_whole' and amount > 0").participant.nunique() == 3
    for results in market, storage:
        assert by_unit(results.dispatch, "stored_mwh").Battery.nunique() > 3
    assert len(owners["forced_outages"]) > 3 and owners.offers.query("unit == 'G1'").mw.nunique() > 3
