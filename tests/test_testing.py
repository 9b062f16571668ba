"""`gridclear.testing` passes right rules, and catches each wrong one by the right invariant."""

import runpy
import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest

from gridclear.engine.plugins import Plugins
from gridclear.errors import InputError
from gridclear.plugin import Constrained, Prices
from gridclear.testing import INVARIANTS, RuleFailed, check_rule
from gridclear_rules.lp import LinearDispatch
from support.paths import ROOT

RULES = Plugins().rules
BUILT_IN = sorted(name for name, rule in RULES.items() if rule.__module__.startswith("gridclear_rules"))
EXAMPLE = ROOT / "plugins" / "example" / "gridclear_merit_order.py"


@pytest.mark.parametrize(
    ("name", "options"),
    [
        *((name, {}) for name in BUILT_IN if name != "reserve"),
        ("reserve", {"outages": ["A"]}),  # all outages are slow in AC; benchmarks/invariants.py has them
        ("lp", {"network": "ac-linear"}),
        ("lp", {"reserves": {"spin": {"mw": 20}}}),
        ("reserve", {"network": "dc"}),
    ],
    ids=str,
)
def test_built_in_rule_keeps_every_invariant(name, options):
    assert set(INVARIANTS) - set(check_rule(RULES[name], options)) <= {"constraints"}


def test_designs_pass_without_what_they_give_up():
    example = runpy.run_path(EXAMPLE)["MeritOrder"]
    assert "support" in check_rule(example, skip=["branch_limits", "islands"])
    assert check_rule(LinearDispatch, {"network": "ac-linear", "linearise": "once"}, skip=["reference_bus"])


def wrong(ask=lambda auction: auction, answer=lambda cleared, auction: cleared):
    class Wrong(LinearDispatch):
        name = "wrong"

        def clear(self, auction):
            return answer(super().clear(ask(auction)), auction)

    return Wrong


def priced(change):
    def answer(cleared, auction):
        return replace(cleared, prices=change(cleared.prices.energy, cleared.prices.congestion, auction))

    return wrong(answer=answer)


def asked(**changes):
    return wrong(lambda auction: replace(auction, **{key: new(auction) for key, new in changes.items()}))


def answered(**changes):
    return wrong(
        answer=lambda cleared, _: replace(cleared, **{key: new(cleared) for key, new in changes.items()})
    )


def unrated(auction):
    branches = auction.network.branches
    return replace(auction.network, branches=replace(branches, rating=np.full(len(branches), np.inf)))


def without_minimum(auction):
    return tuple(replace(units, min_mw=0 * units.min_mw) for units in auction.availability)


def first_row_first(auction):
    return tuple(replace(offers, price=offers.price + 1e-4 * offers.unit) for offers in auction.offers)


def first_demand(auction):
    return auction.demand_mw[[0] * auction.intervals]


def lifted(auction):
    return tuple(replace(each, max=each.max + 1000) for each in auction.constraints)


class Stale(LinearDispatch):
    name, seen = "wrong", None

    def clear(self, auction):
        if self.seen is None or self.seen.network is not auction.network:
            self.seen = auction
        return super().clear(replace(auction, offers=self.seen.offers))


WRONG = [
    ("answers", priced(lambda energy, *_: Prices(energy=np.nan * energy))),
    ("balance", answered(mw=lambda cleared: 0.999 * cleared.mw)),
    ("unit_limits", asked(availability=without_minimum)),
    ("ramps", asked(ramp_up_mw=lambda auction: 12 * auction.ramp_up_mw)),
    ("branch_limits", asked(network=unrated)),
    ("shortage", asked(price_cap=lambda _: 1000)),
    ("surplus", asked(price_floor=lambda _: 0)),
    ("islands", priced(lambda energy, *_: Prices(energy=np.min(energy)))),
    ("intervals", asked(demand_mw=first_demand)),
    ("constraints", asked(constraints=lifted)),
    ("price_parts", priced(lambda energy, congestion, _: Prices(energy=energy + congestion))),
    ("price_parts", answered(shadow_price=lambda cleared: -cleared.shadow_price)),
    ("price_parts", priced(lambda energy, congestion, _: Prices(energy=energy, loss=congestion))),
    ("marginal_cost", answered(shadow_price=lambda cleared: 2 * cleared.shadow_price)),
    ("support", priced(lambda energy, congestion, _: Prices(energy=energy, congestion=-congestion))),
    ("marginal_cost", priced(lambda energy, more, _: Prices(energy=energy, congestion=more.clip(max=20)))),
    (
        "marginal_cost",
        answered(constraints=lambda c: [Constrained(0 * x.shadow_price) for x in c.constraints]),
    ),
    (
        "period_length",
        priced(lambda e, c, at: Prices(energy=12 * at.hours * e, congestion=12 * at.hours * c)),
    ),
    ("row_order", asked(offers=first_row_first)),
    ("reference_bus", priced(lambda energy, *_: Prices(energy=energy))),
    ("warm_start", Stale),
]


@pytest.mark.parametrize(("invariant", "rule"), WRONG, ids=[name for name, _ in WRONG])
def test_wrong_rule_is_caught_by_the_right_invariant(invariant, rule):
    kept = {"answers", invariant, *["constraints"] * (invariant == "marginal_cost")}
    with pytest.raises(RuleFailed) as raised:
        check_rule(rule, skip=set(INVARIANTS) - kept)
    assert {failure.invariant for failure in raised.value.failures} == {invariant}


def test_each_invariant_has_a_wrong_rule():
    assert {name for name, _ in WRONG} == set(INVARIANTS)


def test_failure_tells_the_invariant_the_case_and_both_values():
    with pytest.raises(AssertionError) as raised:
        check_rule(LinearDispatch, {"network": "none"})
    assert str(raised.value).splitlines()[1:] == [
        "  branch_limits, on the case 'congested triangle': "
        "expected at most 80 MW on branch 1-3, or a violation; found 100.000 MW"
    ]


def test_slips_in_the_call_are_refused():
    with pytest.raises(ValueError, match="Did you mean 'ramps'"):
        check_rule(LinearDispatch, skip=["ramp"])
    with pytest.raises(InputError, match="network"):
        check_rule(LinearDispatch, {"network": "copper"})
    with pytest.raises(TypeError, match="subclass of Rule"):
        check_rule(LinearDispatch())


def test_it_imports_no_test_runner():
    code = "import sys, gridclear.testing; sys.exit('pytest' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0
