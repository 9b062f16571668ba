"""Zonal auctions on the equal triangle, with bus 1 as the north and the others as the south."""

import pytest
from pytest import approx

import gridclear
from support.markets import triangle, violations

ZONES = "zones = {North = [1], South = [2, 3]}\n"
RULES = {"lp": ("", ""), "commitment": ("day_ahead.hours = 1\n", "day_ahead/")}


def cleared(folder, rule, options):
    setting, prefix = RULES[rule]
    results = triangle().run(folder, f"time.dispatch_minutes = 60\n{setting}[rules.{rule}]\n{ZONES}{options}")
    return results, lambda table, column: results[prefix + table][column].tolist()


@pytest.mark.parametrize("rule", RULES)
@pytest.mark.parametrize(("ntc", "mw", "prices"), [(100, [100, 50], [10, 30, 30]), (200, [150, 0], [10] * 3)])
def test_net_transfer_capacities(tmp_path, rule, ntc, mw, prices):
    results, column = cleared(
        tmp_path, rule, f"network = 'ntc'\nntc.North.South = {ntc}\nntc.South.North = 0"
    )
    assert column("dispatch", "mw") == approx(mw) and column("prices", "lmp") == approx(prices)
    assert column("net_positions", "zone_mw") == approx([mw[0], -mw[0], -mw[0]])
    assert not violations(results)


@pytest.mark.parametrize("rule", RULES)
@pytest.mark.parametrize(("min_ram", "exported"), [(0, 90), (0.5, 120)])
def test_flow_based_limits(tmp_path, rule, min_ram, exported):
    """With the south serving itself, 1-3 carries 50 MW of its 80. It takes a third of any trade."""
    _, column = cleared(tmp_path, rule, f"network = 'flow-based'\nmin_ram = {min_ram}")
    assert column("dispatch", "mw") == approx([exported, 150 - exported])
    assert column("prices", "lmp") == approx([10, 30, 30])


def test_a_border_without_a_capacity_is_refused(tmp_path):
    (problem,) = gridclear.check(
        triangle().write(tmp_path, f"[rules.lp]\n{ZONES}network = 'ntc'\nntc.North.South = 5")
    )
    assert "ntc.South.North" in problem.fix
