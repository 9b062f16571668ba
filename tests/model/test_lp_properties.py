"""What must hold on any network. Set GRIDCLEAR_SEEDS for a longer search."""

import numpy as np
import pytest
from pytest import approx

from gridclear_rules.lp import LinearDispatch
from support.markets import Market
from support.plugged import Plugin
from support.random_markets import least_cost, random_market
from support.seeds import NoOracle, check_each, seeds

SEEDS = seeds(30)
each_seed = pytest.mark.parametrize("seed", SEEDS)
kinds = pytest.mark.parametrize(
    "kind",
    [{}, {"harsh": True}, {"curved": True}, {"harsh": True, "curved": True}],
    ids=lambda kind: "+".join(kind),
)
HOURLY = "time.dispatch_minutes = 60"


def breach(results, kind, elements):
    rows = results.violations[results.violations.kind == kind]
    return np.array([rows.amount[rows.element == str(element)].sum() for element in elements])


@each_seed
@kinds
def test_balance_limits_parts_and_rent(tmp_path, seed, kind):
    market = random_market(seed, **kind)
    results = market.run(tmp_path, HOURLY)
    prices, flows, dispatch = results.prices.set_index("bus"), results.flows, results.dispatch
    numbers, lines, lmp = list(prices.index), np.array(market.lines), prices.lmp

    def by_bus(buses, mw):
        return mw.groupby(buses).sum().reindex(numbers, fill_value=0).to_numpy()

    served = (
        [row[2] for row in market.buses]
        - breach(results, "unserved", numbers)
        + breach(results, "surplus", numbers)
    )
    net = (
        by_bus(dispatch.bus, dispatch.mw) - by_bus(flows.from_bus, flows.mw) + by_bus(flows.to_bus, flows.mw)
    )
    link_rent = 0
    if market.links:
        links = results.links
        net += by_bus(links.to_bus, links.received_mw) - by_bus(links.from_bus, links.mw)
        link_rent = (
            lmp[links.to_bus] @ links.received_mw.to_numpy() - lmp[links.from_bus] @ links.mw.to_numpy()
        )
    assert net == approx(served, abs=1e-5)

    overload = (flows.mw.abs() - flows.limit).clip(0)
    assert overload.sum() == approx(results.violations.query("kind == 'branch_limit'").amount.sum(), abs=1e-5)
    most, least = np.array([row[8:10] for row, _ in market.gens]).T
    assert (dispatch.mw <= most + 1e-6).all()
    assert (least - dispatch.mw).clip(0).tolist() == approx(
        breach(results, "min_output", dispatch.unit), abs=1e-5
    )
    assert (flows.shadow_price >= 0).all()
    assert prices[["energy", "loss", "congestion", "voltage", "frequency"]].sum(axis=1).tolist() == approx(
        lmp.tolist()
    )

    if (results.violations.kind == "repriced").any():
        assert lmp[dispatch.bus[dispatch.mw > 1e-6]].min() >= -1000 - 1e-3
        return

    assert (flows.shadow_price[flows.mw.abs() < flows.limit - 1e-5] < 1e-6).all()
    # No unit would rather move, within its limits, at its price.
    marginal = np.array(
        [cost[5] + 2 * cost[4] * mw for (_, cost), mw in zip(market.gens, dispatch.mw, strict=True)]
    )
    margin = lmp[dispatch.bus].to_numpy() - marginal
    assert (margin[dispatch.mw < most - 1e-5] < 1e-5).all()
    assert (margin[dispatch.mw > least + 1e-5] > -1e-5).all()

    shift_mw = (
        -100 * np.radians(lines[:, 9]) * lines[:, 10] / lines[:, 3] / np.where(lines[:, 8], lines[:, 8], 1)
    )
    spread = lmp[flows.to_bus].to_numpy() - lmp[flows.from_bus].to_numpy()
    shift_rent = shift_mw @ (spread - flows.shadow_price * np.sign(flows.mw))
    implied = flows.shadow_price @ flows.mw.abs() + shift_rent + link_rent
    settlement = results.settlement
    assert settlement.amount[settlement.participant == "operator"].sum() == approx(implied, abs=0.05)
    assert settlement.amount.sum() == approx(0, abs=1e-6)


@pytest.mark.parametrize(("harsh", "most_skipped"), [(False, 0.1), (True, 0.6)])
def test_cost_and_prices_against_an_angle_model(tmp_path, harsh, most_skipped):
    """Harsh markets are made to have no dispatch within their limits. The model must then agree on that."""

    def check(seed):
        market = random_market(seed, harsh)
        results, best = market.run(tmp_path), least_cost(market)
        assert (best is None) == (results.violations.kind != "unserved").any()
        if best is None:
            raise NoOracle
        assert results.periods.cost[0] + 10_000 * results.periods.unserved_mw[0] == approx(best, abs=1e-4)
        step = 1e-3
        for one_bus, price in zip(np.eye(len(market.buses)), results.prices.lmp, strict=True):
            less, more = least_cost(market, -step * one_bus), least_cost(market, step * one_bus)
            assert less is None or price >= (best - less) / step - 1e-3
            assert more is None or price <= (more - best) / step + 1e-3

    check_each(SEEDS, check, most_skipped)


def test_prices_are_those_of_a_hair_less_demand(tmp_path):
    def check(seed):
        market = random_market(seed)
        results, load = market.run(tmp_path), np.array([row[2] for row in market.buses])
        served = load - breach(results, "unserved", results.prices.bus)
        if (less := least_cost(market, -1e-5 * served)) is None:
            raise NoOracle
        assert results.prices.lmp @ served == approx((least_cost(market) - less) / 1e-5, rel=1e-5, abs=0.01)

    check_each(SEEDS, check, most_skipped=0.1)


@each_seed
@kinds
def test_row_order_and_reference_bus_change_nothing(tmp_path, seed, kind):
    market, random = random_market(seed, **kind), np.random.default_rng(seed)
    orders = [random.permutation(len(table)) for table in (market.buses, market.gens, market.lines)]
    tables = zip((market.buses, market.gens, market.lines), orders, strict=True)
    shuffled = Market(*([table[row] for row in order] for table, order in tables), market.links)
    first = market.run(tmp_path)
    second = shuffled.run(tmp_path, f"market.reference_bus = {shuffled.buses[0][0]}")
    columns = ("prices", "lmp", 0), ("dispatch", "mw", 1), ("flows", "mw", 2), ("flows", "shadow_price", 2)
    for table, column, order in columns:
        assert second[table][column].tolist() == approx(
            first[table][column][orders[order]].tolist(), abs=1e-4
        )


@each_seed
@kinds
def test_a_period_does_not_depend_on_the_solvers_history(tmp_path, seed, kind):
    market = random_market(seed, **kind)
    alone = market.run(tmp_path / "alone")
    last = market.run(tmp_path / "after", demand="period,scale / 1,2.5 / 2,0.1 / 3,1.3 / 4,1")
    for table, column in (("prices", "lmp"), ("dispatch", "mw"), ("flows", "shadow_price")):
        expected = alone[table][column].tolist()
        assert last[table][column].tolist()[-len(expected) :] == approx(expected, abs=1e-4)


@each_seed
def test_a_model_that_is_updated_answers_as_one_that_is_built_anew(tmp_path, seed):
    """Demand, the weather and the reserve requirement all change from period to period."""

    class Forgetful(LinearDispatch):
        name = "forgetful"

        def clear(self, auction):
            return LinearDispatch(self.options).clear(auction)

    market, random = random_market(seed), np.random.default_rng([seed, 4])

    def series(name, low, high):
        return f"period,{name} / " + " / ".join(f"{at},{random.uniform(low, high)}" for at in range(1, 7))

    tables = {
        "demand": series("scale", 0.3, 0.6),
        "availability": series("G1", 0.3 * market.gens[0][0][8], market.gens[0][0][8]),
        "reserves": series("spin", 0, 30),
    }
    toml = 'rules.lp.reserves = {spin.mw = 0, down = {mw = 5, direction = "down"}}\n'
    updated, anew = (
        market.run(tmp_path, toml + f'market.rule = "{rule}"', plugins=[Plugin(Forgetful)], **tables)
        for rule in ("lp", "forgetful")
    )
    for table, columns in ("dispatch", ["mw", "reserve_up", "reserve_down"]), ("prices", ["lmp"]):
        assert updated[table][columns].to_numpy() == approx(anew[table][columns].to_numpy(), abs=1e-4)
    assert updated["reserves"].price.tolist() == approx(anew["reserves"].price.tolist(), abs=1e-4)
