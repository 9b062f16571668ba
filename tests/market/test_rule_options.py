"""The options of a rule that extends another."""

from typing import Literal

import pytest
from pytest import approx

import gridclear
from gridclear.engine.plugins import Plugins
from gridclear.formats.scenario.reader import read_scenario
from gridclear.plugin import Options
from gridclear.testing import check_rule
from gridclear_rules.commitment import UnitCommitment
from gridclear_rules.lp import LinearDispatch
from support.markets import triangle
from support.plugged import Plugin


class Same(LinearDispatch):
    name = "same"


class Wider(LinearDispatch):
    name = "wider"

    class Options(LinearDispatch.Options):
        level: float = 1.0
        lookahead: int = 4


class Grandchild(Wider):
    name = "grandchild"


class Narrower(LinearDispatch):
    name = "narrower"

    class Options(LinearDispatch.Options):
        network: Literal["dc"] = "dc"


class Apart(LinearDispatch):
    name = "apart"

    class Options(Options):
        lookahead: int = 1

    def __init__(self, options):
        super().__init__()

    @classmethod
    def reviewed(cls, options, review):
        return options


class Planner(UnitCommitment):
    name = "planner"


class Choosy(LinearDispatch):
    name = "choosy"

    @classmethod
    def honours_constraints_with(cls, options):
        return options.network == "dc"


PLUGIN = Plugin(Same, Wider, Grandchild, Narrower, Apart, Planner, Choosy)
LP = 'rules.lp = {network = "none", lookahead = 2, reserves.spin = {mw = 5, shortage_price = 70}}\n'
CAP = "constraint,element,coefficient,max / cap,G1,1,50"


def scenario(folder, rule, toml=LP):
    return read_scenario(triangle().write(folder, toml), {"market.rule": rule}, Plugins([PLUGIN]))


def test_a_subclass_runs_as_its_parent_does(tmp_path):
    parent, child = (triangle().run(tmp_path, LP, {"market.rule": name}, [PLUGIN]) for name in ("lp", "same"))
    assert child.prices.lmp.tolist() == approx([10] * 3)  # no network
    assert child.reserves.equals(parent.reserves)
    assert child.manifest["settings"]["rules"]["same"] == parent.manifest["settings"]["rules"]["lp"]


def test_its_own_table_is_laid_over_the_parents(tmp_path):
    toml = (
        LP + "rules.wider = {level = 3.0, lookahead = 6, reserves.spin.mw = 9}\nrules.grandchild.level = 4.0"
    )
    for rule, level in (("wider", 3), ("grandchild", 4)):
        options = scenario(tmp_path, rule, toml).real_time.options
        assert (options.level, options.lookahead, options.network) == (level, 6, "none")
        assert (options.reserves["spin"].mw, options.reserves["spin"].shortage_price) == (9, 70)
    assert not scenario(tmp_path, "same", LP + "rules.same.reserves = {}").real_time.options.reserves


@pytest.mark.parametrize("rule", ["commitment", "reserve", "planner", "apart"])
def test_a_rule_with_other_options_takes_none_of_lp(tmp_path, rule):
    toml = LP.replace("lookahead = 2", "lookahead = 2, delivery_minutes = 3.0")
    assert scenario(tmp_path, rule, toml).real_time.options == scenario(tmp_path, rule, "").real_time.options


def test_a_subclass_of_commitment_takes_its_options(tmp_path):
    options = scenario(tmp_path, "planner", LP + "rules.commitment.gap = 0.25").real_time.options
    assert (options.gap, options.network) == (0.25, "dc")


def test_an_inherited_value_that_is_not_allowed_is_left_out(tmp_path):
    read = scenario(tmp_path, "narrower")
    assert (read.real_time.options.network, read.real_time.options.lookahead) == ("dc", 2)
    assert any("'narrower' ignores rules.lp.network" in note for note in read.notes)
    with pytest.raises(gridclear.InputError, match=r"rules\.narrower\.network"):
        scenario(tmp_path, "narrower", 'rules.narrower.network = "none"')


def test_a_fault_is_named_where_it_is_written(tmp_path):
    with pytest.raises(gridclear.InputError, match=r"rules\.lp\.reserves\.spin\.buses: there is no bus 9"):
        scenario(tmp_path, "same", "rules.lp.reserves.spin = {mw = 5, buses = [9]}")


def test_a_schedule_inherits_the_same_when_its_settings_are_read_again(tmp_path):
    toml = 'rules.lp.network = "none"\nschedules.early = {rule = "wider", intervals = 1}'
    path = triangle().write(tmp_path / "in", toml)
    gridclear.compare(path, {"a": {}, "b": {"seed": 1}}, tmp_path / "out", plugins=[PLUGIN], report=False)
    member = gridclear.open_results(tmp_path / "out" / "members" / "1-a")
    assert member["early/prices"].lmp.tolist() == approx([10] * 3)
    assert member.manifest["settings"]["schedules"]["early"]["options"]["lookahead"] == 4


def test_varying_the_parents_options_has_an_effect(tmp_path):
    path, vary = (
        triangle().write(tmp_path / "in", 'market.rule = "same"'),
        {"rules.lp.network": ["dc", "none"]},
    )
    table = gridclear.compare(path, out=tmp_path / "out", vary=vary, plugins=[PLUGIN], report=False)
    assert table.mean_price.tolist() == approx([50, 10])
    assert "changes nothing" not in gridclear.open_results(tmp_path / "out").summary()


def test_honouring_constraints_may_depend_on_options(tmp_path):
    toml = 'market.rule = "choosy"\n'
    results = triangle().run(tmp_path, toml, plugins=[PLUGIN], constraints=CAP)
    assert results.dispatch.mw.tolist() == approx([50, 100])
    with pytest.raises(gridclear.InputError, match="constraints with these options") as refused:
        triangle().run(tmp_path, toml + 'rules.lp.network = "none"', plugins=[PLUGIN], constraints=CAP)
    assert "(apart, commitment" in str(refused.value) and str(refused.value).count("choosy") == 1


def test_check_rule_asks_with_the_options():
    assert "constraints" in check_rule(Choosy)
    assert "constraints" not in check_rule(Choosy, {"network": "none"}, skip=["branch_limits"])
