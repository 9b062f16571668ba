"""What the simulator learns of a rule from its contract."""

import pytest
from pytest import approx

import gridclear
from gridclear.engine.physics.initialisation import initialised
from gridclear.engine.plugins import Plugins
from gridclear.formats.scenario.reader import read_scenario
from gridclear.plugin import Clearing, Options, Prices, Rule
from gridclear_rules.ac import AcDispatch
from gridclear_rules.lp import LinearDispatch
from support.markets import Market, bus, gen, line, one_bus
from support.plugged import Plugin

REQUIRED = "period,ramp,spin / 1,12,30"


class Reading(Rule):
    """Shows a requirement as its price."""

    name = "reading"

    class Options(Options):
        product: str = "ramp"

    @classmethod
    def reserve_products(cls, options):
        return [options.product]

    def clear(self, auction):
        return Clearing(mw=100.0, prices=Prices(energy=auction.required_mw[self.options.product][0]))


def market():
    return one_bus(100, gen(1, 10))


def test_a_rule_names_its_columns_of_the_reserves_table(tmp_path):
    toml = 'market.rule = "reading"\nrules.lp.reserves.spin = {}'
    results = market().run(tmp_path, toml, plugins=[Plugin(Reading)], reserves=REQUIRED)
    assert results.prices.lmp.tolist() == [12]
    assert "Cleared again" not in str(gridclear.explain(results, 1, plugins=[Plugin(Reading)]))
    assert "'reading' is not loaded" in str(gridclear.explain(results, 1))


def test_a_column_that_no_rule_names_is_refused_unless_a_rule_is_absent(tmp_path):
    toml = "rules.lp.reserves.spin = {}\n"
    with pytest.raises(gridclear.InputError, match="reserves has no column 'ramp'"):
        market().run(tmp_path, toml, reserves=REQUIRED)
    results = market().run(tmp_path, toml + "rules.elsewhere.reserves.ramp = {}", reserves=REQUIRED)
    assert results.reserves.required_mw.tolist() == [30]


def test_a_data_set_gives_its_products_to_each_rule_that_asks():
    class Asking(Reading):
        name = "asking"

        class Options(Options):
            tolerance: float = 0.0

        @classmethod
        def options_for(cls, products, gap):
            return {"tolerance": gap}

        @classmethod
        def reserve_products(cls, options):
            return []

    class Mine(LinearDispatch):
        name = "mine"

    overrides = {"rts_gmlc.days": 1, "market.rule": "mine", "rules.lp.reserves.spin.mw": 5}
    rules = read_scenario("rts-gmlc-week", overrides, Plugins([Plugin(Asking, Mine)])).settings["rules"]
    assert set(rules) == {"asking", "commitment", "lp", "mine"}
    assert (rules["asking"]["tolerance"], rules["commitment"]["gap"]) == (0.01, 0.01)
    assert list(rules["mine"]["reserves"]) == ["spin"]


def test_physics_starts_from_a_rule_that_solves_the_ac_opf(tmp_path):
    class Broken(AcDispatch):
        name = "a-subclass"

        def clear(self, auction):
            raise AssertionError("installing a subclass must change no result")

    grid = Market([bus(1, kind=3), bus(2, 900)], [gen(1, 10)], [line(1, 2, x=0.5)])  # far past its nose
    plugins = Plugins([Plugin(Broken)])
    scenario = read_scenario(grid.write(tmp_path), None, plugins)
    start = initialised(scenario, plugins)
    assert any("starts from its AC optimum" in note for note in start.notes)
    # The most that the line carries at unity power factor, from 1.1 pu to 0.9:
    assert start.plant.filed.load[0, 1] == approx(0.9 * (1.1**2 - 0.9**2) ** 0.5 / 0.5)
    del plugins.rules["ac"]
    with pytest.raises(gridclear.RunError, match="no rule can find one"):
        initialised(scenario, plugins)
