"""Financial transmission rights and their revenue adequacy."""

import numpy as np
import pytest
from pytest import approx

import gridclear
from support.markets import Market, bus, event, gen, line, paid, triangle

HOUR = "time.dispatch_minutes = 60\n"
HEAD = "holder,source,sink,mw,kind,start,end / "


def test_obligations_and_options_on_paper(tmp_path):
    """Prices are 10, 30 and 50, and the rent $4,800."""
    rows = "Ann,1,3,60,,, / ann,3,2,10,,, / Bo,3,1,5,Option,, / "
    rows += "g2,2,3,30,option,2026-01-01 00:30, / demand:3,1,2,1,,,"
    results = gridclear.run(triangle().write(tmp_path, HOUR, rights=HEAD + rows), tmp_path / "out")
    assert results.rights.paid.tolist() == approx([2400, -200, 0, 300, 20])
    assert [paid(results, name, "rights") for name in ("Ann", "G2", "demand:3")] == approx([2200, 300, 20])
    assert results.profits.profit.tolist() == approx([0, 300])
    assert paid(results, "operator") == approx(4800 - 2520)
    assert results.settlement.amount.sum() == approx(0, abs=1e-9)
    assert "$2,520 owed from a rent of $4,800; adequate in every" in results.summary()
    assert "generators $2,700, operator $2,280, holders of rights $2,520" in results.summary()
    assert "Holders of rights" in (tmp_path / "out" / "report.html").read_text()
    assert "congestion" in str(gridclear.explain(results, 3))


@pytest.mark.parametrize(
    ("shortfall", "second", "left"), [("prorate", [1200, 800], 0), ("operator", [2400, 1600], -2000)]
)
def test_an_outage_makes_a_feasible_set_inadequate(tmp_path, shortfall, second, left):
    market = Market([bus(1, kind=3), bus(2, 150)], [gen(1, 10), gen(2, 50)], [line(1, 2, 50), line(1, 2, 50)])
    toml = HOUR + f'time.periods = 2\nrights.shortfall = "{shortfall}"\n' + event(3600, 'trip = "1-2#2"')
    results = market.run(tmp_path, toml, rights="holder,source,sink,mw / A,1,2,60 / B,1,2,40")
    assert results.adequacy[["rent", "owed", "shortfall"]].values.ravel() == approx(
        [4000, 4000, 0, 2000, 4000, 2000]
    )
    assert results.rights.paid.tolist() == approx([2400, 1600, *second])
    assert paid(results, "operator") == approx(left, abs=1e-9)
    assert "$2,000 short in 1 trading period" in results.summary()


@pytest.mark.parametrize("seed", range(8))
def test_a_simultaneously_feasible_set_is_adequate(tmp_path, seed):
    random, pairs = np.random.default_rng(seed), [(0, 1), (1, 2), (2, 3), (3, 4), (4, 0), (0, 2), (1, 3)]
    limit, x = random.uniform(20, 60, 7), random.uniform(0.05, 0.3, 7)
    market = Market(
        [bus(at + 1, random.uniform(40, 120), 1 if at else 3) for at in range(5)],
        [gen(at + 1, random.uniform(10, 90)) for at in range(5)],
        [line(a + 1, b + 1, *each) for (a, b), *each in zip(pairs, limit, x, strict=True)],
    )
    incidence = np.array([np.eye(5)[a] - np.eye(5)[b] for a, b in pairs])
    factors = incidence / x[:, None] @ np.linalg.pinv(incidence.T / x @ incidence)
    ends, mw = np.array([random.permutation(5)[:2] for _ in range(6)]), random.uniform(1, 9, 6)
    mw /= np.abs((factors[:, ends[:, 0]] - factors[:, ends[:, 1]]) @ mw / limit).max()
    rows = "".join(f" / H,{a + 1},{b + 1},{each}" for (a, b), each in zip(ends, mw, strict=True))
    demand = "period,scale / 1,0.5 / 2,1 / 3,2"
    results = market.run(tmp_path, HOUR, rights="holder,source,sink,mw" + rows, demand=demand)
    flows, lmp = results.flows, results.prices.lmp.to_numpy().reshape(3, 5)
    assert results.adequacy.rent.tolist() == approx(
        (flows.shadow_price * flows.limit).groupby(flows.time).sum().tolist()
    )
    assert results.adequacy.owed.tolist() == approx((lmp[:, ends[:, 1]] - lmp[:, ends[:, 0]]) @ mw)
    assert results.adequacy.rent.max() > 0 and not results.adequacy.shortfall.any()


@pytest.mark.parametrize(
    ("row", "message"),
    [
        ("A,1,9,5,,,", "there is no bus 9"),
        ("A,1,1,5,,,", "source and sink are one bus"),
        ("A,1,4,5,,,", "no branches join"),
        ("A,1,2,-5,,,", "mw is below 0"),
        ("Operator,1,2,5,,,", "cannot hold a right"),
        ("A,1,2,5,opton,,", "Did you mean 'option'"),
        ("A,1,2,5,,soon,", "not a date and time"),
        ("A,1,2,5,,2026-01-02 00:00,2026-01-01 00:00", "end is not after start"),
    ],
)
def test_a_bad_right_is_refused_by_its_line(tmp_path, row, message):
    market = triangle()
    market.buses.append(bus(4))
    (problem,) = gridclear.check(market.write(tmp_path, rights=HEAD + "B,1,2,1,,, / " + row))
    assert message in str(problem) and problem.line == 3


def test_one_date_shows_the_order_for_both_columns_and_an_idle_right_is_noted(tmp_path):
    rows = "A,1,3,10,,01/01/2026,31/01/2026 / B,1,3,10,,01/03/2026,02/03/2026"
    results = triangle().run(tmp_path, HOUR, rights=HEAD + rows)
    assert paid(results, "A") == approx(400) and paid(results, "B") == 0
    assert "1 of the 2 rights hold at no time of the run" in results.summary()


def test_an_export_does_not_take_the_place_of_an_input(tmp_path):
    results = triangle().run(tmp_path, HOUR, rights=HEAD + "A,1,3,10,,,")
    before = (tmp_path / "rights.csv").read_bytes()
    with pytest.raises(gridclear.InputError, match="would read this as its rights table"):
        gridclear.export(results, tmp_path, overwrite=True)
    assert (tmp_path / "rights.csv").read_bytes() == before
    with pytest.raises(gridclear.InputError, match="would read this as its"):
        gridclear.export(results, tmp_path / "Demand.XLSX")


def test_a_branch_that_became_a_date_is_recognised(tmp_path):
    (problem,) = gridclear.check(
        triangle().write(tmp_path, constraints="constraint,element,max / x,03-Jan,5")
    )
    assert "made a date" in problem.fix
