"""Random constraints on random networks, against a program that is built and solved apart."""

from functools import partial

import numpy as np
import pytest
from pytest import approx

from gridclear.plugin import Constraint, Variable
from support.markets import extension
from support.random_markets import least_cost, random_market
from support.seeds import NoOracle, check_each, seeds

SEEDS = seeds(16)
CAP, STEP, EXTENDED = 10_000, 1e-3, "[extensions.added]"


def random_additions(market, seed, breach_prices=(np.inf,)):
    random = np.random.default_rng([seed, 1])
    numbers = [row[0] for row in market.buses]
    added = [Variable("offset", 15, 0, 10), Variable("trade", 25, -10, 10, int(random.choice(numbers)))]
    elements = [f"G{k + 1}" for k in range(len(market.gens))] + [str(k + 1) for k in range(len(market.lines))]
    elements += ["offset", "trade"] + ["DC1"] * len(market.links)
    for row in range(3):
        terms = {str(name): random.choice([1, 1, 0.5, -1]) for name in random.choice(elements, 3)}
        low, high = [(-np.inf, 20), (-20, 40), (-np.inf, 40), (10, np.inf), (10, 10)][random.integers(5)]
        size = random.choice([1, 1, 1000])
        terms = {name: size * each for name, each in terms.items()}
        added.append(
            Constraint(f"c{row}", terms, size * low, size * high, random.choice(breach_prices) / size)
        )
    return added


def cost_with_shedding(results):
    return results.periods.cost[0] + CAP * results.periods.unserved_mw[0]


def eased(row, by):
    return row._replace(min=row.min + by, max=row.max + by)


def test_cost_and_prices_match_an_independent_program(tmp_path):
    check_each(SEEDS, partial(check_hard_rows, tmp_path), most_skipped=0.25)


def check_hard_rows(tmp_path, seed):
    market = random_market(seed)
    added = random_additions(market, seed)
    results, least = (
        market.run(tmp_path, EXTENDED, plugins=[extension(*added)]),
        least_cost(market, added=added),
    )
    if least is None:
        assert set(results.violations.kind) - {"unserved"}
        raise NoOracle
    assert cost_with_shedding(results) == approx(least, abs=1e-3) and set(results.violations.kind) <= {
        "unserved"
    }

    def between(price, below, above, step=STEP):
        low = -np.inf if below is None else (least - below) / step
        high = np.inf if above is None else (above - least) / step
        return low - 0.01 <= price <= high + 0.01

    for index, price in enumerate(results.prices.lmp):
        step = STEP * (np.arange(len(market.buses)) == index)
        assert between(price, *(least_cost(market, sign * step, added=added) for sign in (-1, 1)))
    for row, price in zip(added[2:], results.constraints.shadow_price, strict=True):
        size = max(map(abs, row.terms.values()))
        costs = (
            least_cost(market, added=[eased(row, by * size) if each is row else each for each in added])
            for by in (-STEP, STEP)
        )
        assert between(-price * size, *costs)


def test_soft_rows_break_at_least_cost_and_leave_no_penalty_in_a_price(tmp_path):
    check_each(SEEDS, partial(check_soft_rows, tmp_path), most_skipped=0.25)


def check_soft_rows(tmp_path, seed):
    market = random_market(seed)
    added = random_additions(market, seed, (7.3, 73, 73_000))
    results, least = (
        market.run(tmp_path, EXTENDED, plugins=[extension(*added)]),
        least_cost(market, added=added),
    )
    if least is None:
        assert "branch_limit" in set(results.violations.kind)
        raise NoOracle
    breach = dict(results.violations.query("kind == 'constraint'")[["element", "amount"]].values)
    penalty = sum(row.breach_price * breach.get(row.name, 0) for row in added[2:])
    assert cost_with_shedding(results) + penalty == approx(least, rel=1e-7, abs=1e-3)
    for row, price in zip(added[2:], results.constraints.shadow_price, strict=True):
        assert row.name not in breach or abs(price) != approx(row.breach_price)


@pytest.mark.parametrize("seed", SEEDS[::2])
@pytest.mark.parametrize("toml", ["rules.lp.reserves.spin.mw = 20", 'rules.lp.network = "ac-linear"'])
def test_harsh_markets_balance_and_only_binding_rows_have_a_price(tmp_path, seed, toml):
    market = random_market(seed, harsh=True, curved=seed % 4 == 0)
    added = random_additions(market, seed, (73, np.inf))
    results = market.run(tmp_path, f"time.periods = 2\n{toml}\n{EXTENDED}", plugins=[extension(*added)])
    assert "imbalance" not in set(results.violations.kind)
    assert results.settlement.amount.sum() == approx(0, abs=1e-4)
    rows, size = results.constraints, np.tile([max(map(abs, row.terms.values())) for row in added[2:]], 2)
    inside = np.minimum(rows.level - rows["min"], rows["max"] - rows.level) > 1e-3 * size
    if "repriced" not in set(results.violations.kind):
        assert (rows.shadow_price * size)[inside].tolist() == approx([0] * inside.sum(), abs=1e-3)
