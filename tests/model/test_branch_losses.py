"""`network = "dc-losses"`: true losses, and prices that are the cost of a MW more."""

from copy import deepcopy

import numpy as np
import pytest

import gridclear
from support.markets import Market, balanced, bus, event, gen, line, link, loads, output, violations

LOSSY = 'rules.lp.network = "dc-losses"\nrules.commitment.network = "dc-losses"\ntime.dispatch_minutes = 60\n'


def lossy(start, end, limit, r, **others):
    row = line(start, end, limit, **others)
    row[2] = r
    return row


def true_loss(market, flow_mw, segments=8):
    """Written apart from the product: chords of r * f**2, for ratings that are the least of the reaches."""
    ends = [row[5] * np.linspace(0, 1, segments + 1) ** 2 for row in market.lines]
    rows = zip(market.lines, ends, np.abs(flow_mw), strict=True)
    return np.array([np.interp(mw, at, row[2] * at**2 / 100) for row, at, mw in rows])


def meshed(seed, lowest_price):
    random = np.random.default_rng(seed)
    buses = [bus(at + 1, random.uniform(10, 60), kind=3 if at == 0 else 1) for at in range(7)]
    gens = [gen(int(random.integers(1, 8)), random.uniform(lowest_price, 40), 260) for _ in range(4)]
    pairs = [(at + 1, int(random.integers(1, at + 1))) for at in range(1, 7)] + [(1, 7), (2, 5), (6, 3)]
    reactance = random.uniform(0.05, 0.2, len(pairs))
    lines = [
        lossy(*pair, random.uniform(90, 200), x * random.uniform(0, 0.4), x=x, shift=2.0 * (at == 7))
        for at, (pair, x) in enumerate(zip(pairs, reactance, strict=True))
    ]
    return Market(buses, gens, lines)


@pytest.mark.parametrize("rule", ["lp", "commitment", "reserve"])
def test_one_line_on_paper(tmp_path, rule):
    """With two segments the second runs from 50 to 200 MW at 0.04 * 250 / 100 = 0.1 MW for each MW. A flow of
    f loses 1 + 0.1 (f - 50), half at each end, so 100 MW arrive of f = 98 / 0.95."""
    market = Market([bus(1, kind=3), bus(2, 100)], [gen(1, 19)], [lossy(1, 2, 200, 0.04)])
    options = f'market.rule = "{rule}"\n[rules.{rule}]\nnetwork = "dc-losses"\nloss_segments = 2\n'
    results = market.run(tmp_path, options + "outages = []\n" * (rule == "reserve"))
    flow = 98 / 0.95
    assert results.flows.mw[0] == pytest.approx(flow)
    assert [results.flows.loss_mw[0], results.periods.loss_mw[0]] == pytest.approx([0.1 * flow - 4] * 2)
    assert results.prices.lmp.tolist() == pytest.approx([19, 21], abs=2e-4)
    assert results.prices.loss.tolist() == pytest.approx([0, 2], abs=2e-4)
    assert results.prices.congestion.tolist() == pytest.approx([0, 0], abs=1e-9)
    assert not violations(results) and balanced(results)


@pytest.mark.parametrize("lowest_price", [5, -90])
@pytest.mark.parametrize("seed", range(4))
def test_losses_are_true_and_prices_are_finite_differences(tmp_path, seed, lowest_price):
    """Each period after the first has a little more demand at one bus."""
    market, step = meshed(seed, lowest_price), 1e-3
    demand = np.array([row[2] for row in market.buses]) + step * np.eye(8, 7, -1)
    rows = " / ".join(",".join(map(str, [at + 1, *mw])) for at, mw in enumerate(demand))
    results = market.run(tmp_path, LOSSY, demand=f"period,1,2,3,4,5,6,7 / {rows}")
    cost, flows = results.periods.cost.to_numpy(), results.flows[: len(market.lines)]
    assert not violations(results)
    assert flows.loss_mw.tolist() == pytest.approx(true_loss(market, flows.mw), abs=1e-4)
    assert results.prices.lmp[:7].tolist() == pytest.approx((cost[1:] - cost[0]) / step, abs=1e-3)


@pytest.mark.parametrize("price", [0, -50])
@pytest.mark.parametrize("plan", ["", "[day_ahead]\nhours = 2"])
def test_free_or_subsidised_wind_is_not_burnt(tmp_path, price, plan):
    market = meshed(1, 5)
    market.gens = [gen(1, price, 900), gen(4, price, 900)]
    results = market.run(tmp_path, LOSSY + plan, demand=loads(150, 220))
    for table in ["flows", "day_ahead/flows"][: 1 + bool(plan)]:
        for _, flows in results[table].groupby("time"):
            assert flows.loss_mw.tolist() == pytest.approx(true_loss(market, flows.mw), abs=1e-4)
    assert results.dispatch.groupby("time").mw.sum().tolist() == pytest.approx([150, 220], rel=0.06)
    assert not violations(results)


def test_a_surplus_breaks_a_minimum_rather_than_heat_a_line(tmp_path):
    market = Market([bus(1, kind=3), bus(2, 50)], [gen(1, 20, 300, 100)], [lossy(1, 2, 200, 0.04)])
    results = market.run(tmp_path, LOSSY)
    assert output(results, "G1") == pytest.approx([50 + true_loss(market, results.flows.mw)[0]])
    assert [kind for kind, *_ in violations(results)] == ["min_output"]


def test_without_resistance_it_is_the_dc_network_with_its_ties_shifters_and_links(tmp_path):
    market = meshed(2, 5)
    market.buses += [bus(8, 20), bus(9, 30)]
    market.lines += [line(7, 8, x=0), line(8, 2, 40, tap=1.1), line(7, 8, x=0)]
    market.links = [link(1, 9, 0, 50, 1, 0.02)]
    for row in market.lines:
        row[2] = 0
    nearly = deepcopy(market)
    for row in nearly.lines:
        row[2] = 1e-9
    plain, lossless = market.run(tmp_path / "a"), nearly.run(tmp_path / "b", LOSSY)
    assert lossless.prices.lmp.tolist() == pytest.approx(plain.prices.lmp.tolist(), abs=1e-4)
    assert lossless.flows.mw.tolist() == pytest.approx(plain.flows.mw.tolist(), abs=1e-4)
    assert lossless.links.received_mw.tolist() == pytest.approx([30])


def test_losses_follow_a_trip_and_replace_the_forecast_of_loss(tmp_path):
    market = Market([bus(1, kind=3), bus(2, 100)], [gen(1, 10)], [lossy(1, 2, 200, 0.04)] * 2)
    demand = "period,total,loss / 1,100,30 / 2,100,30"
    results = market.run(tmp_path, LOSSY + event(3600, 'trip = "1-2#2"'), demand=demand)
    assert results.periods.loss_mw.tolist() == pytest.approx([2.04, 4.16], abs=0.2)
    assert output(results, "G1") == pytest.approx((100 + results.periods.loss_mw).tolist())


def test_secured_flows_and_explained_shares_see_losses(tmp_path):
    market = Market([bus(1, kind=3), bus(2, 150)], [gen(1, 10), gen(2, 30)], [lossy(1, 2, 100, 0.04)] * 2)
    results = market.run(tmp_path, LOSSY + 'rules.lp.outages = "all"')
    assert results.flows.mw.tolist() == pytest.approx([50, 50])
    why = gridclear.explain(results, 2)
    assert why.lmp == pytest.approx(30) and 0 < why.parts["loss"] < 2
    assert sum(share.amount for share in why.shares) == pytest.approx(why.parts["congestion"])


def test_its_loss_is_near_that_of_the_ac_power_flow_on_118_buses():
    overrides = {"rules.lp.network": "dc-losses", "checks.ac": True, "time.periods": 2}
    periods = gridclear.run("ieee118-day", overrides=overrides).periods
    assert periods.loss_mw.tolist() == pytest.approx(periods.ac_loss_mw.tolist(), rel=0.05)
