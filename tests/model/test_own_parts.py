"""What a third party can do with the public model, on markets worked by hand."""

import numpy as np
import pytest
from pytest import approx

import gridclear
from gridclear.model import EnergyOffers, FlowLimits, Kind, Part, Rank
from gridclear.testing import check_rule
from gridclear_rules.commitment import UnitCommitment
from gridclear_rules.lp import LinearDispatch
from gridclear_rules.reserve import SecureDispatch
from support.markets import balanced, gen, loads, one_bus, output, paid, triangle, violations
from support.plugged import Plugin

HOURLY = "time.dispatch_minutes = 60\n"
# The rule, the lines that put it to work, and the prefix of its tables.
MARKETS = {
    "lp": (LinearDispatch, 'market.rule = "mine"\n', ""),
    "look-ahead": (LinearDispatch, 'market.rule = "mine"\nrules.lp.lookahead = 2\n', ""),
    "commitment": (UnitCommitment, 'day_ahead.rule = "mine"\nrules.commitment.gap = 0\n', "day_ahead/"),
    "reserve": (SecureDispatch, 'market.rule = "mine"\nrules.reserve = {network = "dc", outages = []}\n', ""),
}
in_every_rule = pytest.mark.parametrize("market", MARKETS)


class OneRow(Part):
    """A block of rows named `mine`, whose multipliers are stored."""

    def __init__(self, relation, **settings):
        self.relation, self.settings = relation, settings

    def constraints(self, model):
        model.add_rows("mine", self.relation(model), **self.settings)

    def report(self, solved, report):
        report.table("mine", "system", multiplier=solved.multiplier("mine"))


def subclass(base, *added, **methods):
    def parts(self):
        return [*base.parts(self), *added]

    return type("Mine", (base,), {"name": "mine", "parts": parts} | methods)


def run(folder, grid, market, *added, toml="", **tables):
    """Gives the results, and a function that reads a column of the rule's market."""
    base, setting, prefix = MARKETS[market]
    results = grid.run(folder, HOURLY + toml + setting, plugins=[Plugin(subclass(base, *added))], **tables)
    return results, lambda table, column: results[prefix + table][column].tolist()


def two_units(load=100):
    return one_bus(load, gen(1, 10, most=200), gen(1, 30, most=200))


@in_every_rule
def test_a_row_on_output(tmp_path, market):
    cap = OneRow(lambda model: model.output[:, 0] <= 70)
    _, column = run(tmp_path, two_units(), market, cap, demand=loads(100, 60))
    assert column("dispatch", "mw") == approx([70, 30, 60, 0])
    assert column("prices", "lmp") == approx([30, 10])
    assert column("mine", "multiplier") == approx([-20, 0])


@in_every_rule
def test_a_row_on_a_flow_sets_buses_apart(tmp_path, market):
    """It stands in for the triangle's rating, so the textbook prices come back."""
    limit = OneRow(lambda model: model.flow([1])[:, 0] <= 80)
    _, column = run(tmp_path, triangle(limit=0), market, limit)
    assert column("dispatch", "mw") == approx([90, 60])
    assert column("prices", "lmp") == approx([10, 30, 50])
    assert column("prices", "congestion") == approx([0, 20, 40])
    assert column("mine", "multiplier") == approx([-60])


@in_every_rule
def test_a_row_on_reserve(tmp_path, market):
    """G2 would hold all 50 MW for nothing. Held to 20, it leaves 30 to G1, which offers at 4."""
    limit = OneRow(lambda model: model.reserve_up[:, 1] <= 20)
    toml = "rules.mine.reserves.spin.mw = 50\n"
    _, column = run(
        tmp_path, two_units(), market, limit, toml=toml, units="unit,reserve_up_price / G1,4 / G2,0"
    )
    assert column("dispatch", "reserve_up") == approx([30, 20])
    assert column("mine", "multiplier") == approx([-4])


def test_a_row_on_status(tmp_path):
    grid = one_bus(100, gen(1, 10, most=200), gen(1, 30, most=200, least=20))
    _, column = run(tmp_path, grid, "commitment", OneRow(lambda model: model.status.sum(axis=1) >= 2))
    assert column("dispatch", "mw") == approx([80, 20])


@in_every_rule
def test_a_row_that_cannot_hold_is_a_violation_and_leaves_no_penalty(tmp_path, market):
    _, column = run(tmp_path, two_units(), market, OneRow(lambda model: model.output[:, 1] >= 130))
    assert column("dispatch", "mw") == approx([0, 100])
    assert dict(zip(column("violations", "element"), column("violations", "amount"), strict=True))[
        "mine"
    ] == approx(30)
    assert max(map(abs, column("prices", "lmp"))) <= 10_000


@in_every_rule
def test_a_row_gives_way_at_its_breach_price(tmp_path, market):
    cap = OneRow(lambda model: model.output[:, 0] <= 70, breach_price=5)
    _, column = run(tmp_path, two_units(), market, cap)
    assert column("dispatch", "mw") == approx([100, 0])
    assert column("violations", "amount") == approx([30])


class FlexibleRamp(Part):
    def variables(self, model):
        self.given = model.add_variables("flexible_ramp", "unit", upper=60)
        self.short = model.add_variables("ramp_shortage", cost=500, kind=Kind.SHORTAGE)
        model.held_up += self.given

    def constraints(self, model):
        model.add_rows("need", self.given.sum(axis=1) + self.short >= 100, gives_way=Rank.RESERVE)

    def report(self, solved, report):
        report.pay("flexible_ramp", self.given, solved.multiplier("need"))
        report.table("given", "unit", mw=self.given)


def test_only_units_that_are_on_hold_a_product(tmp_path):
    """Each unit gives 60 MW at most, so one more must run. That is G2, whose minimum costs less."""
    grid = one_bus(100, gen(1, 10, 200), gen(1, 30, 200, least=20), gen(1, 90, 200, least=20))
    results, column = run(tmp_path, grid, "commitment", FlexibleRamp())
    assert column("dispatch", "online") == [True, True, False]
    assert column("given", "mw")[2] == 0 and sum(column("given", "mw")) >= 100 - 1e-6
    assert balanced(results)


def test_a_product_is_paid_what_it_costs_to_hold(tmp_path):
    """G2 gives its 60 MW. G1 is backed off by 30 MW to give the other 40, at 30 - 10 $/MWh."""
    results, column = run(tmp_path, two_units(190), "lp", FlexibleRamp())
    assert column("dispatch", "mw") == approx([160, 30])
    assert paid(results, "G1", "service:flexible_ramp") == approx(40 * 20)
    assert paid(results, "G2", "service:flexible_ramp") == approx(60 * 20)
    assert balanced(results)


def test_a_part_can_be_replaced(tmp_path):
    class TaxedOffers(EnergyOffers):
        def constraints(self, model):
            super().constraints(model)
            model.add_cost(model.output @ np.array([25.0, 0.0]))

    def parts(self):
        own = LinearDispatch.parts(self)
        return [TaxedOffers() if isinstance(part, EnergyOffers) else part for part in own]

    rule = subclass(LinearDispatch, parts=parts)
    results = two_units().run(
        tmp_path, 'market.rule = "mine"', plugins=[Plugin(rule)], demand=loads(100, 250)
    )
    assert output(results, "G1") == approx([0, 50])
    assert results.prices.lmp.tolist() == approx([30, 35])


def test_a_part_can_be_left_out(tmp_path):
    def parts(self):
        return [part for part in LinearDispatch.parts(self) if not isinstance(part, FlowLimits)]

    rule = subclass(LinearDispatch, parts=parts)
    results = triangle().run(tmp_path, 'market.rule = "mine"', plugins=[Plugin(rule)])
    assert results.prices.lmp.tolist() == approx([10, 10, 10])


@in_every_rule
def test_the_pricing_step_can_be_replaced(tmp_path, market):
    """One price for all: that of the triangle's buses, weighted by demand."""

    def price(self, solved):
        demand_mw = solved.model.auction.demand_mw
        return solved.with_prices(np.average(solved.lmp, axis=1, weights=demand_mw, keepdims=True))

    base, setting, prefix = MARKETS[market]
    results = triangle().run(tmp_path, HOURLY + setting, plugins=[Plugin(subclass(base, price=price))])
    assert results[prefix + "prices"].lmp.tolist() == approx([50, 50, 50])
    assert results[prefix + "dispatch"].mw.tolist() == approx([90, 60])


def test_a_pricing_run_on_an_edited_model_keeps_the_dispatch(tmp_path):
    def price(self, solved):
        return solved.repriced(lambda model: model.add_rows("floor", model.output[:, 0] <= 50))

    rule = subclass(LinearDispatch, price=price)
    results = two_units().run(tmp_path, 'market.rule = "mine"', plugins=[Plugin(rule)], demand=loads(100, 40))
    assert output(results, "G1") == approx([100, 40])
    assert results.prices.lmp.tolist() == approx([30, 10])
    assert not violations(results)


def test_a_subclass_keeps_its_parents_options(tmp_path):
    toml = 'market.rule = "mine"\nrules.lp.network = "none"'
    results = triangle().run(tmp_path, toml, plugins=[Plugin(subclass(LinearDispatch))])
    assert results.prices.lmp.tolist() == approx([10, 10, 10])


@pytest.mark.parametrize("base", [LinearDispatch, UnitCommitment])
def test_a_rule_with_a_slack_row_keeps_every_invariant(base):
    assert check_rule(subclass(base, OneRow(lambda model: model.output.sum(axis=1) <= 1e6)))


def test_an_unknown_block_is_refused_with_the_names_that_there_are(tmp_path):
    class Curious(Part):
        def report(self, solved, report):
            solved.multiplier("ramp")

    with pytest.raises(Exception, match=r"no rows named 'ramp', only .*balance"):
        run(tmp_path, two_units(), "lp", Curious())


def test_added_constraints_and_products_work_under_dc_reserve(tmp_path):
    """G1 is capped at 70 MW. G2 and G3 cover its loss, and the product asks for 20 MW more than that."""
    grid = one_bus(100, gen(1, 10, 200), gen(1, 30, 50), gen(1, 50, 200))
    toml = 'market.rule = "reserve"\n[rules.reserve]\nnetwork = "dc"\noutages = ["G1"]\nreserves.spin.mw = 90'
    results = grid.run(
        tmp_path,
        toml,
        units="unit,reserve_up_price / G2,1 / G3,2",
        constraints="constraint,element,coefficient,max / cap,G1,1,70",
    )
    assert results.dispatch.mw.tolist() == approx([70, 30, 0])
    assert results.dispatch.reserve_up.tolist() == approx([0, 20, 70])
    # One more MW from G2 moves a MW of reserve from it to G3.
    assert results.prices.lmp.tolist() == approx([31])
    assert results.constraints.shadow_price.tolist() == approx([21])
    assert not violations(results)


class LazyLimit(Part):
    def __init__(self, excess):
        self.excess = excess

    def constraints(self, model):
        model.add_rows("mine", self.excess(model) <= 0, where=False)

    def add_lazy_rows(self, solved):
        excess = self.excess(solved.model)
        is_broken = solved.value(excess) > 1e-6
        solved.model.add_rows("mine", excess <= 0, where=is_broken)
        return is_broken.any()

    def report(self, solved, report):
        report.table("mine", "system", multiplier=solved.multiplier("mine"))


@in_every_rule
def test_a_lazy_row_holds_only_in_its_own_period(tmp_path, market):
    limit = LazyLimit(
        lambda model: model.output[:, 0] - np.where(model.auction.demand_mw[:, 0] > 90, 60, 200)
    )
    _, column = run(tmp_path, two_units(), market, limit, demand=loads(100, 80))
    assert column("dispatch", "mw") == approx([60, 40, 80, 0])
    assert column("mine", "multiplier") == approx([-20, 0])


def test_a_part_with_only_lazy_rows_is_built_anew_each_period(tmp_path):
    class Cap(Part):
        def add_lazy_rows(self, solved):
            model = solved.model
            model.add_rows("cap", model.output[:, 0] <= 60, where=model.auction.demand_mw[0, 0] > 90)
            return True

    _, column = run(tmp_path, two_units(), "lp", Cap(), demand=loads(100, 80))
    assert column("dispatch", "mw") == approx([60, 40, 80, 0])


def test_a_lazy_row_that_gives_way_is_a_violation(tmp_path):
    results, _ = run(tmp_path, two_units(), "lp", LazyLimit(lambda model: 130 - model.output[:, 1]))
    assert ("constraint", "mine", 30) in violations(results)


def test_rows_that_an_auction_does_not_need_have_no_multiplier(tmp_path):
    class Curious(Part):
        def report(self, solved, report):
            report.table("mine", "unit", up=solved.multiplier("headroom_up"), on=solved.multiplier("min_up"))

    _, column = run(tmp_path, two_units(), "lp", Curious())
    assert column("mine", "up") == column("mine", "on") == [0, 0]


def test_a_requirement_that_leaves_an_outage_insecure_has_no_negative_price():
    class Downward(Part):
        def variables(self, model):
            self.given = model.add_variables("down", "unit", upper=60)
            model.held_down += self.given

        def constraints(self, model):
            model.add_rows("need", self.given.sum(axis=1) >= 85)

        def report(self, solved, report):
            report.table("need", "system", price=solved.multiplier("need"))

    overrides = {"market.rule": "mine", "rules.reserve.network": "dc"}
    results = gridclear.run(
        "three-bus", overrides=overrides, plugins=[Plugin(subclass(SecureDispatch, Downward()))]
    )
    assert (results["need"].price >= 0).all()


def hold_late(self, model):
    model.held_up += model.add_variables("late", "unit")


@pytest.mark.parametrize(
    ("methods", "message"),
    [
        ({"constraints": hold_late}, r"must add to model.held_up in variables\(\)"),
        ({"constraints": lambda _, model: model.flow(["1-3"])}, "takes positions"),
        ({"variables": lambda _, model: model.add_variables("x", "units")}, "cannot be 'units'"),
        ({"add_lazy_rows": lambda _, solved: solved.lmp}, "no prices or multipliers until"),
        ({"report": lambda _, solved, report: report.table("x", "unit", x=[1, 2, 3])}, r"shape \(1, 2\)"),
    ],
)
def test_a_newcomers_mistake_is_named(tmp_path, methods, message):
    with pytest.raises(gridclear.RunError, match=message):
        run(tmp_path, triangle(), "lp", type("Mistaken", (Part,), methods)())


def test_explain_blames_no_ramp_for_a_parts_row(tmp_path):
    cap = OneRow(lambda model: model.output[:, 0] <= 70)
    results, _ = run(
        tmp_path, two_units(), "commitment", cap, units="unit,ramp_down / G1,20", demand=loads(100, 100)
    )
    why = gridclear.explain(results, 1, 1).day_ahead
    assert not why.ramps and [unit.unit for unit in why.marginal] == ["G2"]
    assert "G1 (+20.00)" in why.notes[0]
