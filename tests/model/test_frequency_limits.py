"""Limits on RoCoF and nadir, against answers on paper, finite differences and SciPy's integrator."""

import numpy as np
import pandas as pd
import pytest
from pytest import approx
from scipy.integrate import solve_ivp

import gridclear
from gridclear.errors import InputError
from support.markets import Market, balanced, bus, gen, line, link, loads, one_bus, output, paid, violations
from support.report_pages import tables_of
from support.seeds import seeds

ROCOF = "network.nominal_hz = 50\nfrequency.max_rocof_hz_per_s = 0.5\n"
NADIR = "network.nominal_hz = 50\nfrequency.min_nadir_hz = 49\n"
INERTIA, RESPONSE, INFEED = (f"frequency_{each}" for each in ("inertia", "response", "infeed"))


def inertia(*mws):
    return "unit,h / " + " / ".join(f"G{at},{each / 100}" for at, each in enumerate(mws, 1))


def three_units(load=150):
    return one_bus(load, gen(1, 10, 200), gen(1, 30, 200), gen(1, 40, 200))


def prices(results, service, table="services"):
    return results[table].query("service == @service").price.to_numpy()


def cost(results):
    """$/h."""
    return results.manifest["summary"]["cost"] * 60 / results.manifest["settings"]["time"]["dispatch_minutes"]


def test_a_loss_of_100_mw_needs_5000_mws_at_half_a_hertz_a_second(tmp_path):
    results = three_units().run(tmp_path, ROCOF, machines=inertia(3000, 2500, 2500))
    assert results.dispatch.mw.tolist() == approx([100, 50, 0]) and results.prices.lmp[0] == approx(30)
    row = results.frequency.iloc[0]
    assert [row.unit, row.loss_mw, row.inertia_mws, row.rocof_hz_per_s] == [
        "G1",
        approx(100),
        5000,
        approx(0.5),
    ]
    # One more MW·s lets 0.02 MW move from 30 to 10 $/MWh.
    assert prices(results, INERTIA) == approx([0, 0.4, 0.4]) and prices(results, INFEED) == approx(
        [-20, 0, 0]
    )
    assert [row.inertia_price, row.infeed_charge] == approx([0.4, 20])
    hours = paid(results, "G2", "energy") / (30 * 50)
    assert [paid(results, each) / hours for each in ("G1", "G2", "G3")] == approx([1000, 2500, 1000])
    assert balanced(results) and paid(results, "operator") == approx(0, abs=1e-9) and not violations(results)
    text = str(gridclear.explain(results, 1))
    assert "G1 (100.0 MW) 20.00" in text and "0.4000 $/h for each MW·s" in text
    assert "RoCoF limit binds" in text


def test_the_report_says_who_held_frequency_and_who_paid(tmp_path):
    toml = ROCOF + 'time.dispatch_minutes = 60\nday_ahead.rule = "commitment"'
    scenario = three_units().write(tmp_path, toml, machines=inertia(3000, 2500, 2500), demand=loads(150, 150))
    page = gridclear.run(scenario, tmp_path / "out").folder / "report.html"
    held = tables_of(page)["Who held frequency"]
    assert held.by_name("Inertia, MW·s", "Paid for inertia, $", "Charged as infeed, $") == {
        "G1": [3000, 0, 4000],
        "G2": [2500, 2000, 0],
        "G3": [2500, 2000, 0],
    }
    assert "Price of inertia" in page.read_text("utf-8")


@pytest.mark.parametrize("stage", ["", 'day_ahead.rule = "commitment"\n'])
@pytest.mark.parametrize(("settlement", "price"), [("nodal", 10), ("pay-as-bid", 10), ("uniform", 30)])
def test_an_infeed_is_charged_only_where_it_earns_its_lmp(tmp_path, stage, settlement, price):
    toml = ROCOF + stage + f'time.dispatch_minutes = 60\nmarket.settlement = "{settlement}"'
    results = three_units().run(tmp_path, toml, machines=inertia(3000, 2500, 2500))
    assert paid(results, "G1") == approx(100 * price) and balanced(results)
    tabled = sum(
        results[name].payment.sum() for name in results.tables if name in ("services", "day_ahead/services")
    )
    assert tabled == approx(0 if settlement == "nodal" else 2000)


def test_neither_synthetic_inertia_nor_interruptible_load_covers_a_loss(tmp_path):
    units = "unit,bus,kind,max_mw,energy_mwh,initial_mwh / B,1,storage,50,50,0 / Pot,1,interruptible,20,,"
    machines = inertia(3000, 2500, 2500) + " / B,40"
    results = three_units().run(tmp_path, ROCOF, machines=machines, units=units)
    assert output(results, "G1") == approx([100]) and "count no synthetic inertia" in results.summary()
    plain = three_units().run(tmp_path, ROCOF, machines=inertia(3000, 2500, 2500), units=units)
    replayed = gridclear.replay(plain, trip="G1", overrides={"replay.seconds": 3})
    assert replayed.manifest["summary"]["rocof_hz_per_s"]["value"] == approx(-0.5, abs=1e-3)


def test_load_damping_follows_islands_that_part_within_a_horizon(tmp_path):
    buses = [bus(1, 50, kind=3), bus(2, 10), bus(3, 10)]
    market = Market(buses, [gen(at, 10 * at, 200) for at in (1, 1, 2, 2, 3, 3)], [line(1, 2), line(2, 3)])
    switching = "element,in_service,period / 1-2,0,1 / 2-3,0,2"
    toml = NADIR + "physics.load.kpf = 1\nrules.lp.lookahead = 2"
    results = market.run(tmp_path, toml, switching=switching, demand=loads(70, 70))
    by_bus = results.dispatch.groupby(["time", "bus"]).mw.sum()
    assert by_bus.tolist() == approx([50, 20, 0, 50, 10, 10]) and balanced(results)


@pytest.mark.parametrize(("no_load", "mw", "is_on"), [(900, 100, True), (1100, 50, False)])
def test_it_commits_inertia_or_holds_the_infeed_down_whichever_is_cheaper(tmp_path, no_load, mw, is_on):
    """G3's 2,500 MW·s let G1 give 50 MW more, which saves 1,000 $/h."""
    market = one_bus(105, gen(1, 10, 100), gen(1, 30, 200), gen(1, 90, 200, fixed=no_load))
    results = market.run(
        tmp_path,
        ROCOF + 'time.dispatch_minutes = 60\nday_ahead.rule = "commitment"',
        machines=inertia(3000, 2500, 2500),
        units="unit,min_up_hours / G3,1",
        demand=loads(105, 105),
    )
    planned = results["day_ahead/dispatch"].groupby("unit").first()
    assert planned.mw["G1"] == approx(mw) and planned.online["G3"] == is_on
    assert output(results, "G1") == approx([mw, mw]) and balanced(results) and not violations(results)


def test_a_limit_that_cannot_be_kept_is_a_violation_and_sheds_no_load(tmp_path):
    """Each unit may give 40 MW, and 150 are needed. The least breach is 50 MW from each."""
    results = three_units().run(tmp_path, ROCOF, machines=inertia(1000, 1000, 1000))
    assert results.dispatch.mw.tolist() == approx([50, 50, 50])
    assert [(kind, amount) for kind, _, amount in violations(results)] == [("rocof", 0.125)]
    assert results.prices.lmp[0] == approx(40) and balanced(results)
    assert "at most 0.125 Hz/s over the limit" in results.summary()


def test_a_lone_unit_breaks_both_limits(tmp_path):
    results = one_bus(50, gen(1, 10)).run(tmp_path, ROCOF + "frequency.min_nadir_hz = 49")
    assert output(results, "G1") == approx([50]) and results.prices.lmp[0] == approx(10)
    assert {kind for kind, _, _ in violations(results)} == {"rocof", "nadir"}


def test_each_island_has_only_its_own_inertia(tmp_path):
    units = [gen(1, 10, 200), gen(1, 30, 200), gen(2, 50, 200), gen(2, 60, 200)]
    market = Market([bus(1, 150, kind=3), bus(2, 10, kind=3)], units, [], [link(1, 2, -5, 5)])
    results = market.run(tmp_path, ROCOF, machines=inertia(5000, 5000, 90000, 90000))
    assert results.dispatch.mw.tolist() == approx([100, 55, 5, 0])


def test_a_rule_that_cannot_keep_the_limits_says_so_and_lists_the_breach(tmp_path):
    market = three_units()
    market.buses.append(bus(2))
    market.lines.append(line(1, 2))
    results = market.run(tmp_path, ROCOF + 'market.rule = "ac"', machines=inertia(3000, 2500, 2500))
    assert violations(results) == [("rocof", "G1", approx(0.25, abs=1e-4))]
    assert "'ac' cannot keep the limits" in results.summary()


def test_without_limits_the_largest_loss_is_tabled_and_compared(tmp_path):
    """No governor, and load that gives way by 2 % for each 1 %: speed falls as 1 - exp(-t D / 2 H)."""
    machines = "unit,h,governor / G1,30,none / G2,25,none / G3,25,none"
    toml = "network.nominal_hz = 50\nphysics.load.kpf = 2"
    market = one_bus(150, gen(1, 10, 52), gen(1, 30, 50), gen(1, 40, 50))
    scenario, nadir = market.write(tmp_path, toml, machines=machines), 50 - 50 * 52 / 300 * -np.expm1(-0.9)
    row = gridclear.run(scenario).frequency.iloc[0]
    assert [row.inertia_mws, row.rocof_hz_per_s, 50 - row.nadir_hz] == approx(
        [5000, 0.26, 50 - nadir], rel=2e-3
    )
    limited = {"frequency.max_rocof_hz_per_s": [1.0, 0.255]}
    measures = gridclear.compare(scenario, vary=limited)
    assert measures.highest_rocof_hz_per_s.tolist() == approx([0.26, 0.255])
    assert (
        measures.lowest_nadir_hz.iloc[0] == approx(row.nadir_hz)
        and measures.least_inertia_mws.iloc[0] == 5000
    )


@pytest.mark.parametrize("hz", [50, 59, 30])
def test_a_nadir_must_be_a_little_below_nominal(tmp_path, hz):
    with pytest.raises(InputError, match=r"(?s)line 4.*not between nominal, 50 Hz, and 40 Hz"):
        three_units().run(tmp_path, f"network.nominal_hz = 50\nfrequency.min_nadir_hz = {hz}")


def integrated_nadir(machines, most_mw, mw, lost):
    """At 50 Hz: valves with limits and turbines, each a lag. `h` and `r` are on 100 MVA."""
    left, count = np.arange(len(mw)) != lost, len(mw)
    h, r, tg, tch = (machines[name].to_numpy() for name in ("h", "r", "tg", "tch"))

    def rates(_, z):
        speed, valve, power = z[0], z[1 : count + 1], z[count + 1 :]
        opening = (mw - 100 * speed / r - valve) / tg
        opening[(valve >= most_mw) & (opening > 0)] = 0
        turbine = (np.minimum(valve, most_mw) - power) / tch
        return [(power @ left - mw.sum()) / (200 * h @ left), *opening, *turbine]

    def turns(seconds, z):
        return rates(seconds, z)[0]

    turns.terminal = True
    return 50 * (1 + solve_ivp(rates, (0, 30), [0, *mw, *mw], rtol=1e-6, atol=1e-8, events=turns).y[0].min())


@pytest.mark.parametrize("seed", seeds(6))
def test_random_markets_survive_every_loss_at_the_prices_of_finite_differences(tmp_path, seed):
    random, count = np.random.default_rng(seed), 7
    most, offer = random.uniform(80, 300, count), np.sort(random.uniform(5, 80, count))
    machines = pd.DataFrame(
        {
            "unit": [f"G{at + 1}" for at in range(count)],
            "h": most * random.uniform(0.03, 0.07, count),
            "r": 100 / most * random.uniform(0.03, 0.06, count),
            "tg": random.uniform(0.1, 0.4, count),
            "tch": random.uniform(0.3, 3, count),
        }
    )
    load, toml = 0.35 * most.sum(), NADIR + f"frequency.max_rocof_hz_per_s = {random.uniform(0.5, 1.2)}"

    def cleared(load=load, h=machines.h):
        market = one_bus(load, *(gen(1, *each) for each in zip(offer, most, strict=True)))
        return market.run(tmp_path, toml, machines=machines.assign(h=h).to_csv(index=False))

    results = cleared()
    mw, limit = results.dispatch.mw.to_numpy(), float(toml.split()[-1])
    nadirs = np.array([integrated_nadir(machines, most, mw, lost) for lost in np.flatnonzero(mw > 0.01)])
    largest = np.lexsort((machines.h, mw.round(6)))[-1]
    rocof = mw * 50 / (200 * (machines.h.sum() - machines.h))
    assert results.frequency.nadir_hz[0] == approx(integrated_nadir(machines, most, mw, largest), abs=5e-3)
    assert balanced(results) and results.manifest["summary"]["unserved_mwh"] == 0
    if violations(results):
        assert nadirs.min() < 49 or rocof.max() > limit
        return
    assert nadirs.min() > 49 and rocof.max() < limit + 1e-6
    if prices(results, INFEED).any():
        assert nadirs.min() < 49.1 or rocof.max() > limit - 1e-6, "it has bought more than either limit needs"
    assert (cost(results) - cost(cleared(load - 0.01))) / 0.01 == approx(results.prices.lmp[0], rel=1e-4)
    more = cleared(h=machines.h + 0.001 * (np.arange(count) == (unit := seed % count)))
    assert (cost(results) - cost(more)) / 0.1 == approx(prices(results, INERTIA)[unit], rel=1e-3, abs=1e-6)


def with_battery(tmp_path, mw, mwh=100.0):
    """G1 is cheap, and its loss sets the need. The others' governors are slow."""
    market = one_bus(300, gen(1, 10, 300), *(gen(1, 30 + each, 150) for each in range(5)))
    machines = "unit,h,r,tch / " + " / ".join(f"G{at},10,0.03,4" for at in range(1, 7)) + " / B,,0.001,"
    units = f"unit,bus,kind,max_mw,energy_mwh,initial_mwh / B,1,storage,{mw},100,{mwh}"
    return market.run(tmp_path, NADIR, machines=machines, units=units, offers="unit,mw,price / B,999,900")


def test_a_stores_response_is_worth_its_price(tmp_path):
    results, larger = with_battery(tmp_path, 20), with_battery(tmp_path, 20.01)
    held = results.services.query("service == @RESPONSE").set_index("unit")
    assert held.mw["B"] == approx(20) and held.price["B"] > 2 * held.price["G6"] > 0
    assert (cost(results) - cost(larger)) / 0.01 == approx(held.price["B"], rel=0.01)
    replayed = gridclear.replay(results, trip="G1", overrides={"replay.seconds": 20})
    assert 49 < replayed.manifest["summary"]["nadir_hz"]["value"] < 49.05


def test_an_empty_store_gives_no_response(tmp_path):
    full, empty = with_battery(tmp_path, 20), with_battery(tmp_path, 20, mwh=0)
    assert empty.services.query("service == @RESPONSE and unit == 'B'").mw.tolist() == approx([0])
    assert output(empty, "G1")[0] < output(full, "G1")[0] - 10


@pytest.mark.parametrize("seed", seeds(4))
def test_real_time_repeats_a_plan_in_which_a_store_sells_response(tmp_path, seed):
    """An hour's response takes much of the store's energy, and all of the power that it does not use."""
    random = np.random.default_rng(seed)
    market = one_bus(1, gen(1, 10, 400), gen(1, 40, 300), gen(1, 90, 300))
    results = market.run(
        tmp_path,
        "network.nominal_hz = 50\nfrequency.min_nadir_hz = 48.5\ntime.dispatch_minutes = 60\n"
        'day_ahead.rule = "commitment"',
        machines="unit,mva,h / G1,400,6 / G2,300,10 / G3,300,10",
        units=f"unit,bus,kind,max_mw,energy_mwh,initial_mwh / B,1,storage,80,160,{random.uniform(80, 120)}",
        demand=loads(*random.uniform([380, 280, 180], [420, 320, 220])),
    )
    assert results.periods.cost.sum() == approx(results["day_ahead/periods"].cost.sum(), abs=0.1)
    assert paid(results, "B", f"day_ahead_service:{RESPONSE}") > 0 and not violations(results)


def test_a_unit_that_ramps_down_to_stop_is_not_counted_on(tmp_path):
    """G2 must stop before period 4, from 20 MW, and falls by 10 MW a period. So it can reach 40, 30, 20."""
    stopping = gen(1, 30, 200, least=20, fixed=1)
    results = one_bus(1, gen(1, 10, 150), stopping, gen(1, 40, 200), gen(1, 41, 200)).run(
        tmp_path,
        NADIR + 'day_ahead = {rule = "commitment", interval_minutes = 5}',
        machines="unit,h,r / G1,10,0.02 / G2,10,0.005 / G3,10,0.02 / G4,10,0.02",
        units="unit,ramp_down,stop_mw,min_up_hours,initial_hours / G2,2,20,1,9",
        demand=loads(200, 200, 200, 15),
    )
    for market in ("day_ahead/", ""):
        held = results[market + "services"].query("service == @RESPONSE and unit == 'G2'").mw.to_numpy()
        assert held + results[market + "dispatch"].query("unit == 'G2'").mw.to_numpy() == approx(
            [40, 30, 20, 0]
        )
    assert not violations(results)
    page = gridclear.report(results, tmp_path / "page.html").read_text("utf-8")
    assert "Nadir after the largest loss" in page and "The deepest nadir" in page


def test_a_cut_covers_the_losses_that_the_trip_adds(tmp_path):
    """G1 is at the load. After its trip, its 100 MW would cross 0.1 pu of resistance, and lose some 10 MW."""
    tie = line(1, 2)
    tie[2] = 0.1
    market = Market(
        [bus(1, kind=3), bus(2, 110, kind=2)], [gen(2, 10, 200), gen(1, 30, 400), gen(1, 40, 400)], [tie]
    )
    results = market.run(tmp_path, ROCOF, machines=inertia(3000, 2500, 2500))
    assert 80 < output(results, "G1")[0] < 90 and not violations(results) and balanced(results)
    assert prices(results, INFEED)[0] == approx(-20)
    replayed = gridclear.replay(results, trip="G1", overrides={"replay.seconds": 5})
    # DC flows miss the losses of Mvar. With no cut, it would be 0.57 Hz/s.
    assert replayed.manifest["summary"]["rocof_hz_per_s"]["value"] == approx(-0.5, abs=0.01)
