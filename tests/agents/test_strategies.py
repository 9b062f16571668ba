"""Bidding strategies, against games solved on paper."""

import numpy as np
import pytest
from pytest import approx

import gridclear
from gridclear.plugin import Strategy, hookimpl
from gridclear_rules.lp import LinearDispatch
from gridclear_rules.strategies import Learner
from support.markets import gen, one_bus, output

HOUR = "time.dispatch_minutes = 60\n"
FIRM = "unit,owner / G1,Firm / G2,Firm"


def playing(*owners, **options):
    return {f"strategies.{owner}": options for owner in owners}


def plugin(strategies=(), rules=()):
    class Plugin:
        @hookimpl
        def gridclear_strategies(self):
            return strategies

        @hookimpl
        def gridclear_rules(self):
            return rules

    return Plugin()


def town():
    """Pays 100 - MW."""
    return gen(1, 100, 0, -100, square=0.5)


def test_best_response_finds_the_cournot_equilibrium():
    results = gridclear.run("duopoly", overrides={"time.periods": 2})
    assert results.dispatch.mw.tolist() == approx([40, 10, -50] * 2, abs=0.07)
    assert results.prices.lmp.tolist() == approx([50, 50], abs=0.07)
    assert results.profits.profit.tolist()[:2] == approx([1600, 100], abs=3)
    assert results.equilibria.status.tolist() == ["converged"] * 2
    assert results.equilibria.passes[1] == 1
    assert "best responses converged in 2 of 2 rounds" in results.summary()


@pytest.mark.parametrize("seed", range(3))
def test_cournot_with_any_costs(tmp_path, seed):
    cost = np.random.default_rng(seed).uniform(5, 30, 2 + seed // 2)
    market = one_bus(0, *(gen(1, each, 100) for each in cost), town())
    results = market.run(
        tmp_path, "", playing(*(f"G{at + 1}" for at in range(len(cost))), name="best-response")
    )
    assert results.dispatch.mw[:-1].tolist() == approx((100 + cost.sum()) / (len(cost) + 1) - cost, abs=0.1)


def test_a_rival_that_offers_at_cost_is_kept_out():
    """North earns 60 * 30 at South's cost, and no more than 40 * 40 beside it."""
    results = gridclear.run(
        "duopoly", overrides=playing("North", "South", name="best-response", vary="capacity")
    )
    assert (results.dispatch.mw[0], results.prices.lmp[0]) == approx((60, 40), abs=0.01)


def test_a_monopolist_with_two_rising_costs_equates_them(tmp_path):
    """100 - 2 (a + b) = 10 + a = 20 + b, so a = 22 and b = 12."""
    market = one_bus(0, gen(1, 10, 100, square=0.5), gen(1, 20, 100, square=0.5), town())
    results = market.run(tmp_path, "", playing("Firm", name="best-response"), units=FIRM)
    assert results.dispatch.mw.tolist() == approx([22, 12, -34], abs=0.01)


def test_price_competition_with_scarce_capacity_cycles_when_paid_as_bid(tmp_path):
    """Either can sell 40 MW at the top price, or 60 MW just below the other. A single price ends that."""
    market, both = (
        one_bus(100, gen(1, 10, 60), gen(1, 10.1, 60)),
        playing("G1", "G2", name="best-response", vary="markup", most=4, steps=20),
    )
    results = market.run(tmp_path, 'market.settlement = "pay-as-bid"', both)
    assert results.equilibria.status[0] == "cycle" and results.equilibria.cycle[0] > 1
    assert "went round a cycle in 1 of 1 round" in results.summary()
    results = market.run(tmp_path, "", both)
    assert (results.equilibria.status[0], results.prices.lmp[0]) == ("converged", approx(50))
    results = market.run(tmp_path, 'market.settlement = "pay-as-bid"\nbidding.most_passes = 2', both)
    assert "ran out of passes" in results.summary()


def test_trials_leave_the_real_rule_alone():
    instances = []

    class Counting(LinearDispatch):
        name = "counting"

        def clear(self, auction):
            instances.append(self)
            return super().clear(auction)

    overrides = {"market.rule": "counting", "strategies.South.name": "cost"}
    gridclear.run("duopoly", overrides=overrides, plugins=[plugin(rules=[Counting])])
    assert len(instances) > 10 and instances.count(instances[-1]) == 1


@pytest.mark.parametrize(
    ("price", "mw", "lmp"), [(None, [50, 25, 15], 60), (45, [50, 40, 0], 45), (70, [50, 25, 15], 60)]
)
def test_withholding_takes_the_dearest_capacity(tmp_path, price, mw, lmp):
    market = one_bus(90, gen(1, 10, 50), gen(1, 20, 50), gen(1, 60))
    options = {"name": "withhold", "share": 0.25} | ({"price": price} if price else {})
    results = market.run(tmp_path, "", playing("Firm", **options), units=FIRM)
    assert (results.dispatch.mw.tolist(), results.prices.lmp[0]) == (approx(mw), approx(lmp))


def test_withholding_keeps_minimum_output_and_counts_only_real_capacity(tmp_path):
    market = one_bus(90, gen(1, 10, 60, 20), gen(1, 60))
    overrides = playing("G1", name="withhold", share=0.5)
    results = market.run(tmp_path, "", overrides, offers="unit,mw,price / G1,70,10 / G1,100,11")
    assert output(results, "G1") == approx([40])


def learning(tmp_path, seed, periods):
    """Offering 100, 75, 50, 25 or 0 MW earns 0, 1875, 2500, 1875 or 0."""
    toml = HOUR + f"seed = {seed}\ntime.periods = {periods}"
    market = one_bus(0, gen(1, 0, 100), town())
    return output(market.run(tmp_path, toml, playing("G1", name="learner", steps=4)), "G1")


def test_the_learner_finds_what_pays_and_follows_its_seed(tmp_path):
    runs = [learning(tmp_path, seed, 200) for seed in range(3)]
    late = np.array(runs)[:, 100:]
    assert (late * (100 - late)).mean() > 2000  # drawing at random earns 1,250
    assert runs[0][:30] == learning(tmp_path, 0, 30) != runs[1][:30]


def test_the_learners_propensities_on_paper():
    learner, memory = Learner(Learner.Options(steps=2, forgetting=0.5, experimentation=0.2)), {}
    for memory["choice"], profit in ((0, -10), (1, 90), (2, 40)):
        learner._reinforce(memory, profit)
    assert memory["propensity"] == approx([60 / 2, 130 / 2 + 10, 60 / 2 + 40])


class Diary(Strategy):
    name = "diary"
    seen = None

    def bid(self, round):
        if round.last_profit is not None:
            round.memory["profits"] = [*round.memory.get("profits", []), float(round.last_profit[0])]
        Diary.seen = round.memory.get("profits"), round.profit_of(round.offers)
        return round.offers


def test_memory_outlasts_a_checkpoint_and_hears_of_realised_profit(tmp_path, monkeypatch):
    monkeypatch.setattr(LinearDispatch, "warm_periods", lambda *_: 2)
    monkeypatch.setattr("gridclear.results.store.CHUNK_SECONDS", 0)
    toml = HOUR + 'strategies.G1.name = "diary"'
    demand = "period,total" + "".join(f" / {at},{60 if at % 2 else 40}" for at in range(1, 7))
    path = one_bus(1, gen(1, 10, 50), gen(1, 30)).write(tmp_path, toml, demand=demand)

    def stop(done, _):
        if done == 5:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        gridclear.run(path, tmp_path / "out", plugins=[plugin([Diary])], progress=stop, report=False)
    done = []
    gridclear.run(
        path,
        tmp_path / "out",
        plugins=[plugin([Diary])],
        resume=True,
        report=False,
        progress=lambda at, _: done.append(at),
    )
    assert (done, Diary.seen) == ([5, 6], ([1000, 0, 1000, 0, 1000], 0))


def test_memory_that_no_checkpoint_could_hold_is_refused_at_once():
    class Hoarder(Strategy):
        name = "hoarder"

        def bid(self, round):
            round.memory["model"] = object()
            return round.offers

    with pytest.raises(gridclear.RunError, match=r"'hoarder' of North failed .*memory\['model'\] is of type"):
        gridclear.run("duopoly", overrides=playing("North", name="hoarder"), plugins=[plugin([Hoarder])])
