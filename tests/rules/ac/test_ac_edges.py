import pytest
from pytest import approx

from support.markets import Market, bus, gen, line, one_bus, output

AC = 'market.rule = "ac"'


def test_a_tie_whose_mva_rating_binds(tmp_path):
    market = Market(
        [bus(1, kind=3), bus(2), bus(3, 150)], [gen(1, 10), gen(2, 30)], [line(1, 2, 100, x=0), line(2, 3)]
    )
    results = market.run(tmp_path, AC)
    assert results.dispatch.mw.tolist() == approx([100, 50], abs=1e-3)
    assert results.prices.lmp.tolist() == approx([10, 30, 30], abs=1e-2)


@pytest.mark.parametrize(("most_mvar", "served"), [("", 100), ("5", 50)])
def test_an_added_generator_gives_mvar(tmp_path, most_mvar, served):
    market = one_bus(100, gen(1, 1, status=0))
    market.buses[0][3] = 10
    results = market.run(
        tmp_path, AC, units=f"unit,bus,max_mvar / New,1,{most_mvar}", offers="unit,mw,price / New,300,5"
    )
    assert output(results, "New") == approx([served], abs=1e-4)
    assert results.prices.lmp[0] == approx(5, abs=1e-3)
