"""The same auction gets the same answer from `lp` and `commitment`. GRIDCLEAR_SEEDS=1000 searches longer."""

import numpy as np
import pytest
from pytest import approx

from support.random_markets import random_market
from support.seeds import seeds

COLUMNS = {
    "dispatch": ["mw", "reserve_up", "reserve_down"],
    "prices": ["lmp", "energy", "congestion"],
    "flows": ["mw", "shadow_price"],
}


def harsh_auction(seed):
    """Minimum outputs, fixed injections, tight ramps, reserve and a cap on output, often at odds.

    In every other one the units are switchable but held on by a minimum up time, so the search runs too.
    """
    random, market = np.random.default_rng([seed, 2]), random_market(seed, harsh=True, curved=seed % 5 == 0)
    held_on = ",1,5" if seed % 2 else "always,,"
    has_reserve = random.random() < 0.3
    generators = {f"G{at}": row[8:10] for at, (row, _) in enumerate(market.gens, 1) if row[8] > 0}
    rows = ["unit,ramp_up,ramp_down,initial_mw,commit,initial_hours,min_up_hours"]
    for name, (most, least) in generators.items():
        up, down = random.choice([10, 30, 600], 2) / 60
        if has_reserve and seed % 2:
            up = 10  # a switched unit's up reserve also uses its ramp, so that must not bind
        rows.append(f"{name},{up},{down},{random.choice([max(least, 10), most])},{held_on}")
    tables, options = {"units": " / ".join(rows)}, {}
    if has_reserve:
        options = {"reserves.spin.mw": int(random.choice([10, 40])), "delivery_minutes": 60}
    if random.random() < 0.3:
        limits = [f"{random.choice([30, 80])},{random.choice(['', '25'])}", *[","] * len(generators)]
        terms = (f"cap,{name},{random.choice([0.5, 1])},{each}" for name, each in zip(generators, limits))  # noqa: B905
        tables["constraints"] = " / ".join(["constraint,element,coefficient,max,breach_price", *terms])
    toml = "time = {dispatch_minutes = 60, periods = 1}\n"
    for rule in ("lp", "commitment"):
        toml += "".join(f"rules.{rule}.{key} = {value}\n" for key, value in options.items())
    return market, toml, tables


def breaches(table):
    return {(row.kind, row.element): row.amount for row in table.itertuples() if row.kind != "target_missed"}


@pytest.mark.parametrize("seed", seeds(60))
def test_one_interval_clears_alike(tmp_path, seed):
    market, toml, tables = harsh_auction(seed)
    alone = market.run(tmp_path / "lp", toml, **tables)
    planned = market.run(tmp_path / "commitment", toml + "rules.commitment.gap = 0\n[day_ahead]", **tables)
    for table, columns in COLUMNS.items():
        for column in set(columns) & set(alone[table]):
            found = planned[f"day_ahead/{table}"][column].tolist()
            assert found == approx(alone[table][column].tolist(), abs=1e-3), f"{table}.{column}"
    assert breaches(planned["day_ahead/violations"]) == approx(breaches(alone.violations), abs=1e-3, rel=1e-6)
