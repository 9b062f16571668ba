"""Small markets whose answers are worked out on paper, and must be the same in every market."""

import numpy as np
import pandas as pd
import pytest
from matpowercaseframes import CaseFrames
from pytest import approx

import gridclear
from support.markets import (
    MATPOWER,
    Market,
    ahead,
    ahead_prices,
    bus,
    event,
    gen,
    line,
    loads,
    one_bus,
    output,
    violations,
)
from support.random_markets import random_market
from support.seeds import NoOracle, check_each, seeds

HOURLY = "time.dispatch_minutes = 60\n"
BOTH_MARKETS = HOURLY + "rules.commitment.gap = 0\n[day_ahead]"


def breaches(table):
    return {(row.kind, row.element): row.amount for row in table.itertuples()}


def test_a_unit_held_at_its_minimum_prices_its_bus_in_both_markets(tmp_path):
    market = Market([bus(1, 100, kind=3), bus(2, 60)], [gen(2, 30, most=200, least=80)], [line(1, 2, 20)])
    results = market.run(tmp_path, BOTH_MARKETS, units="unit,commit / G1,always")
    assert results.prices.lmp.tolist() == approx([10_000, 30])
    assert ahead_prices(results) == approx([10_000, 30])


def test_a_line_gives_way_before_a_fixed_injection_in_both_markets(tmp_path):
    market = Market([bus(1, 100, kind=3), bus(2, -30)], [gen(1, 20)], [line(1, 2, 20)])
    results = market.run(tmp_path, BOTH_MARKETS)
    for prefix in ("", "day_ahead/"):
        assert results[prefix + "prices"].lmp.tolist() == approx([20, 20])
        assert breaches(results[prefix + "violations"]) == approx({("branch_limit", "1-2"): 10})


@pytest.mark.parametrize("lookahead", [2, 3])
def test_no_load_is_shed_to_lessen_a_later_breach(tmp_path, lookahead):
    results = one_bus(1, gen(1, 20), gen(1, 30)).run(
        tmp_path,
        f"rules.lp.lookahead = {lookahead}\nforecast.known_minutes = 60",
        units="unit,ramp_up,ramp_down,initial_mw / G1,1,1,100 / G2,1,1,0",
        demand=loads(100, 100, 50),
    )
    assert results.periods.unserved_mw.tolist() == approx([0, 0, 0])
    # The two can fall by 10 MW together, so 40 MW of the last fall breaks a ramp.
    assert sum(amount for kind, _, amount in violations(results) if kind == "ramp") == approx(40)


def test_a_unit_may_stop_from_all_that_its_stop_limit_allows(tmp_path):
    results = one_bus(1, gen(1, 90, most=100, least=40), gen(1, 50)).run(
        tmp_path,
        BOTH_MARKETS,
        units="unit,ramp_up,ramp_down,initial_mw,stop_mw / G1,0.5,0.5,100,100",
        demand=loads(100, 100),
    )
    assert ahead(results, "G1") == output(results, "G1") == approx([0, 0])
    assert results.manifest["summary"]["cost"] == approx(10_000)
    assert not violations(results)


def test_a_large_grid_that_sheds_to_keep_a_rating_is_priced_within_floor_and_cap(tmp_path):
    """Demand falls faster than units can follow. The multipliers of the dispatch reach -18 million."""
    case = MATPOWER / "data/case_ACTIVSg2000.m"
    out = (
        "136 137 152 153 155 156 157 214 215 222 223 224 226 232 257 258 260 261 301 303 349 350 422 423 "
        "451 456 457 458 515 517 518 524 530 534 542"
    )
    trips = "".join(event(0, f'trip = "G{number}"') for number in out.split())
    (tmp_path / "scenario.toml").write_text(f"format = 1\nnetwork.case = '{case}'\n{trips}")

    def cleared(scale):
        (tmp_path / "demand.csv").write_text(f"period,scale\n1,{scale}\n")
        return gridclear.run(tmp_path / "scenario.toml")

    before, ramp = cleared(0.656).dispatch, 0.01 * CaseFrames(str(case)).gen.PMAX.to_numpy() + 0.01
    units = pd.DataFrame({"unit": before.unit, "ramp_up": ramp, "ramp_down": ramp, "initial_mw": before.mw})
    units[before.mw > 0].to_csv(tmp_path / "units.csv", index=False)
    results = cleared(0.64757)
    assert results.prices.lmp.between(-1000 - 1e-6, 10_000 + 1e-6).all()
    assert results.violations.query("kind == 'repriced'").amount.item() > 1e6


def test_the_value_of_a_bid_does_not_dilute_the_gap(tmp_path):
    day = {
        "rts_gmlc.start": "2020-01-27",
        "rts_gmlc.days": 1,
        "time.periods": 1,
        "day_ahead.lookahead_hours": 0,
    }
    converted = gridclear.run("rts-gmlc-week", overrides=day | {"day_ahead.rule": ""})
    fleet = pd.read_parquet(converted.folder / "inputs/units.parquet")
    smelter = pd.DataFrame([{"unit": "Smelter", "bus": 101, "kind": "load", "min_mw": 300, "max_mw": 300}])
    pd.concat([fleet, smelter]).to_parquet(tmp_path / "units.parquet", index=False)

    def production_cost(bid):
        (tmp_path / "offers.csv").write_text(f"unit,mw,price\nSmelter,300,{bid}\n")
        tables = {"data.units": str(tmp_path / "units.parquet"), "data.offers": str(tmp_path / "offers.csv")}
        results = gridclear.run("rts-gmlc-week", overrides=day | tables)
        mw = ahead(results, "Smelter")
        assert mw == approx([-300] * len(mw))
        return results["day_ahead/periods"].cost.sum() - bid * sum(mw)

    assert production_cost(9000) == approx(production_cost(0), rel=0.01)


def test_prices_over_a_horizon_are_slopes_of_its_cost(tmp_path):
    """Ramps tie the intervals together. Each price lies between the slopes for less and for more demand."""
    step_mw = 1e-3

    def check(seed):
        random, market = np.random.default_rng([seed, 3]), random_market(seed)
        base_mw = np.array([row[2] for row in market.buses])
        demand_mw = np.outer(random.uniform(0.5, 1, 3), base_mw)
        ramps = (f"G{at + 1},{ramp},{ramp}" for at, ramp in enumerate(random.choice([0.1, 0.3, 9], 3)))
        units = " / ".join(["unit,ramp_up,ramp_down", *list(ramps)[: len(market.gens)]])

        def planned(mw):
            rows = [["period", *(row[0] for row in market.buses)], *([at + 1, *mw[at]] for at in range(3))]
            demand = " / ".join(",".join(map(str, row)) for row in rows)
            toml = HOURLY + 'day_ahead = {rule = "commitment", hours = 3}\nrules.commitment.gap = 0'
            results = market.run(tmp_path, toml, units=units, demand=demand)
            if set(results["day_ahead/violations"].kind) - {"unserved"}:
                raise NoOracle  # the cost of a broken limit is not in the plan's cost
            periods = results["day_ahead/periods"]
            return (periods.cost + 10_000 * periods.unserved_mw).sum(), ahead_prices(results)

        cost, prices = planned(demand_mw)
        for place in random.choice(np.flatnonzero(demand_mw > 1), 2):
            step = step_mw * (np.arange(demand_mw.size) == place).reshape(demand_mw.shape)
            less, more = planned(demand_mw - step)[0], planned(demand_mw + step)[0]
            assert (cost - less) / step_mw - 0.01 <= prices[place] <= (more - cost) / step_mw + 0.01

    check_each(seeds(12), check, most_skipped=0.25)
