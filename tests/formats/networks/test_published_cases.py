"""What public case files hold, in small cases whose answers are known."""

import numpy as np
import pytest
from pytest import approx

import gridclear
from gridclear.formats.networks.psse.records import split, unquoted
from gridclear.formats.networks.reader import read_network
from gridclear.market.costs import Piecewise
from gridclear_harness.network_files import raw_text, substation
from support.markets import (
    Market,
    balanced,
    bus,
    gen,
    line,
    link,
    loads,
    one_bus,
    output,
    triangle,
    violations,
)

ROUNDED = [(396, 3208.986), (397.333, 3219.791), (398.667, 3230.595), (400, 3241.4)]


def notes_of(results):
    return "\n".join(results.manifest["notes"])


def written(folder, text, name="grid.raw"):
    (folder / name).write_text(text)
    return folder / name


def test_a_case_that_saves_itself(tmp_path):
    saving = "if nargout == 0, save('grid.mat', 'mpc', '-v7.3'); end\n"
    assert gridclear.run(written(tmp_path, triangle().text() + saving, "grid.m")).prices.lmp[2] == approx(50)


def test_costs_that_are_convex_but_for_their_rounding(tmp_path):
    results = one_bus(398, gen(1, 0, 400, 396, points=ROUNDED)).run(tmp_path)
    assert round(results.periods.cost[0], 2) == 3225.20 and "rounding of their points" in notes_of(results)


@pytest.mark.parametrize("places", [1, 2, 3, 4])
def test_any_rounding_of_a_convex_curve_is_taken_and_moves_it_no_further(places):
    random = np.random.default_rng(places)
    for _ in range(40):
        mw = 100 + np.cumsum(random.uniform(0.3, 3, 8))
        cost = 31.7 * mw + 1e-4 * mw**2
        curve = Piecewise(tuple(mw.round(places)), tuple(cost.round(places)))
        assert [curve.at(each) for each in mw] == approx(cost, abs=3 * 33 * 10.0**-places)


@pytest.mark.parametrize("points", [[*ROUNDED[:3], (400, 3241.3)], [(0, 0), (50, 1001), (100, 2000)]])
def test_a_fall_beyond_rounding_is_refused(points, tmp_path):
    with pytest.raises(gridclear.InputError, match="marginal cost falls"):
        one_bus(99, gen(1, 0, 400, points=points)).run(tmp_path)


@pytest.mark.parametrize(
    "name", ["O'HARE", "O'HARE'S", "JAMES' BAY", "JAMES'", "L'ILE D'OR 2", "'T ZAND", "A, B/C"]
)
def test_an_apostrophe_in_a_name(name, tmp_path):
    words, comment = split(tmp_path, 1, f"7,'{name:12}', 138.0,1,'X' / John's")
    assert (list(map(unquoted, words)), comment) == (["7", name, "138.0", "1", "X"], " John's")


def test_a_raw_file_with_such_a_name_and_one_with_an_open_quote(tmp_path):
    sections = substation()
    plain = read_network(written(tmp_path, raw_text(33, sections)))
    for record in "1,'O'HARE',230,3,1,1,1,1.02,0", "1 'O'HARE' 230 3 1 1 1 1.02 0":
        case = read_network(
            written(tmp_path, raw_text(33, sections | {"BUS": [record, *sections["BUS"][1:]]}))
        )
        assert case.bus_names[0] == "O'HARE" and case.network.buses.base_kv[0] == 230
        assert case.network.branches.name == plain.network.branches.name
    with pytest.raises(gridclear.InputError, match="quote is not closed"):
        split(tmp_path, 1, "7,'OHARE, 138.0,1,'X'")


@pytest.mark.parametrize("missing", [1, 2])
def test_a_raw_file_that_lacks_a_title_line(missing, tmp_path):
    lines = raw_text(33, substation()).split("\n")
    with pytest.raises(gridclear.InputError, match=f"line {4 - missing}: a title line is missing"):
        read_network(written(tmp_path, "\n".join(lines[:1] + lines[1 + missing :])))


def test_always_on_inside_the_minimum_down_time(tmp_path):
    market, header = one_bus(50, gen(1, 10)), "unit,commit,min_down_hours,initial_hours"
    with pytest.raises(gridclear.InputError, match=r"line 2.*always.*minimum down time"):
        market.run(tmp_path, units=f"{header} / G1,always,4,-1")
    assert output(market.run(tmp_path, units=f"{header} / G1,always,4,-4"), "G1") == [50]


def test_a_pump_whose_pmax_is_below_zero_has_its_mvar_free(tmp_path):
    """The generator has no Mvar to give, so the pump can run only by taking none."""
    source, pump = gen(1, 10), gen(1, 50, most=-50, least=-100)
    source[0][3:5], pump[0][3:5] = (0, 0), (0, -60)
    results = one_bus(20, source, pump).run(tmp_path, 'market.rule = "ac"')
    assert output(results, "G2") == approx([-100], abs=1e-4) and violations(results) == []
    assert output(results, "G2", "mvar") == approx([0], abs=1e-4)


def test_capability_curves_and_ramps_are_named(tmp_path):
    plain, curved = gen(1, 10), gen(1, 20)
    plain[0].extend([0] * 11)
    curved[0].extend([0, 200, -20, 20, -10, 10, 0, 5, 0, 0, 0])
    notes = notes_of(one_bus(50, plain, curved).run(tmp_path, 'market.rule = "ac"'))
    assert (
        "capability curves are not applied, only Qmin and Qmax (G2)" in notes and "units table (G2)" in notes
    )


@pytest.mark.parametrize(
    "toml",
    ["", "rules.lp.lookahead = 2", 'market.rule = "ac"', 'market.rule = "commitment"', "day_ahead.hours = 2"],
)
@pytest.mark.parametrize("ends", [(1, 2), (2, 1)])
def test_a_lossy_dc_line_loses_in_either_direction(toml, ends, tmp_path):
    """The AC line is full at 32 MW, and the other 18 MW take 20 from the source."""
    grid = Market(
        [bus(1, kind=3), bus(2, 50)], [gen(1, 9)], [line(1, 2, 32)], [link(*ends, -200, 200, 0, 0.1)]
    )
    grid.links[0][11:15] = -99, 99, -99, 99
    results = grid.run(tmp_path, f'time.periods = 2\nmarket.flow_limit = "mw"\n{toml}')
    assert output(results, "G1") == approx([52, 52], abs=1e-3) and violations(results) == []
    assert results.links.mw[0] == approx(20 if ends == (1, 2) else -18, abs=1e-3)
    assert results.prices.lmp[:2].tolist() == approx([9, 10], abs=1e-3) and balanced(results)


@pytest.mark.parametrize("toml", ["", "day_ahead.hours = 3"])
@pytest.mark.parametrize("price", [20, 0, -20])
def test_it_makes_no_power_and_never_runs_both_ways(price, toml, tmp_path):
    grid = Market(
        [bus(1, kind=3), bus(2, 50)], [gen(1, price)], [line(1, 2)], [link(1, 2, -200, 200, 0, 0.1)]
    )
    results = grid.run(tmp_path, f"time.dispatch_minutes = 60\n{toml}", demand=loads(50, 60, 70))
    lost = (results.links.mw - results.links.received_mw).to_numpy()
    assert output(results, "G1") == approx(np.add([50, 60, 70], lost)) and violations(results) == []
    assert lost == approx([20 * (price < 0)] * 3) or (price == 0 and min(lost) >= 0)


def test_its_reverse_limit_is_what_the_to_end_sends_also_in_an_exported_case(tmp_path):
    grid = Market([bus(1, 50, 3), bus(2, kind=3)], [gen(1, 90), gen(2, 9)], [], [link(1, 2, -30, 30, 0, 0.1)])
    results = grid.run(tmp_path)
    assert output(results, "G2") == approx([30]) and output(results, "G1") == approx([23])
    (case,) = gridclear.export(results, tmp_path / "period.m")
    assert read_network(case).network.links.min_mw == approx([-27])
