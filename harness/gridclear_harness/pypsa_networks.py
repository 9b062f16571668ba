"""A seeded PyPSA network in the manner of its example `scigrid-de`, and what both tools make of a network."""

import numpy as np
import pandas as pd
from scipy.sparse.csgraph import minimum_spanning_tree
from scipy.spatial.distance import cdist

# By carrier: cost in $/MWh, share of peak load, efficiency, and t of CO2 in a MWh of fuel.
THERMAL = {
    "Nuclear": (8, 0.15, 0.33, 0.0),
    "Brown Coal": (12, 0.25, 0.35, 0.4),
    "Hard Coal": (25, 0.3, 0.4, 0.34),
    "Gas": (50, 0.45, 0.5, 0.2),
}


def scigrid_like(buses=585, lines=852, transformers=96, generators=1423, stores=38, snapshots=24, seed=0):
    """Two voltage levels, wind in the north, solar everywhere, and pumped hydro that costs 3 $/MWh to use."""
    import pypsa

    random, n = np.random.default_rng(seed), pypsa.Network()
    n.set_snapshots(pd.date_range("2011-01-01", periods=snapshots, freq="h"))
    hour, sites = np.arange(snapshots)[:, None] % 24, buses - transformers
    place = random.uniform([6, 47.5], [15, 55], (sites, 2))
    site = np.array([f"site {at}" for at in range(sites)])
    low = np.array([f"{name} 220 kV" for name in site[:transformers]])
    n.add("Bus", site, v_nom=380, x=place[:, 0], y=place[:, 1])
    n.add("Bus", low, v_nom=220, x=place[:transformers, 0], y=place[:transformers, 1])
    n.add("Transformer", low, bus0=site[:transformers], bus1=low, x=0.1, s_nom=2000)
    low_lines = transformers // 2
    for names, count, x_per_km in (site, lines - low_lines, 0.25), (low, low_lines, 0.3):
        km = 80 * cdist(place[: len(names)], place[: len(names)])
        start, end = _nearest_pairs(km, count, is_connected=names is site)
        n.add(
            "Line",
            [f"line {len(n.lines) + at}" for at in range(count)],
            bus0=names[start],
            bus1=names[end],
            x=x_per_km * km[start, end],
            s_nom=random.choice([500, 1000, 1700], count),
            s_max_pu=0.7,
        )

    peak_mw = random.uniform(20, 200, buses)
    shape = 0.75 - 0.2 * np.cos((hour - 5) * np.pi / 12) + random.normal(0, 0.01, (snapshots, buses))
    n.add("Load", n.buses.index, bus=n.buses.index, p_set=shape * peak_mw)
    plants = max(generators // 16, 2)
    for carrier, (cost, share, efficiency, co2) in THERMAL.items():
        n.add("Carrier", carrier, co2_emissions=co2)
        n.add(
            "Generator",
            [f"{carrier} {at}" for at in range(plants)],
            bus=random.choice(site, plants),
            carrier=carrier,
            p_nom=random.dirichlet(np.full(plants, 5)) * share * peak_mw.sum(),
            marginal_cost=cost * random.uniform(0.85, 1.15, plants),
            efficiency=efficiency,
        )
    _reinforce(n)
    farms = (generators - len(n.generators)) // 2
    for carrier, count in ("Wind", farms), ("Solar", generators - len(n.generators) - farms):
        where = random.integers(sites, size=count)
        weather = (
            0.35 + 0.25 * np.cos(hour / 5 + place[where, 0] / 3)
            if carrier == "Wind"
            else np.sin((hour - 7) * np.pi / 10).clip(0) * (hour > 6) * random.uniform(0.3, 0.5, count)
        )
        size = place[where, 1] - 47 if carrier == "Wind" else random.uniform(1, 3, count)
        n.add("Carrier", carrier)
        n.add(
            "Generator",
            [f"{carrier} {at}" for at in range(count)],
            bus=site[where],
            carrier=carrier,
            p_nom=size / size.sum() * 0.55 * peak_mw.sum(),
            p_max_pu=weather,
        )
    n.add(
        "StorageUnit",
        [f"Pumped Hydro {at}" for at in range(stores)],
        bus=random.choice(site, stores, replace=False),
        carrier="Pumped Hydro",
        p_nom=random.dirichlet(np.full(stores, 3)) * 0.1 * peak_mw.sum(),
        max_hours=6,
        efficiency_store=0.95,
        efficiency_dispatch=0.95,
        marginal_cost=3,
    )
    return n


def _reinforce(n):
    """Rate the lines so that the plants so far can serve all load, each in proportion to its size."""
    n.calculate_dependent_values()
    branches, buses = pd.concat([n.lines, n.transformers]), n.buses.index.to_numpy()
    incidence = (branches.bus0.to_numpy()[:, None] == buses) * 1.0 - (
        branches.bus1.to_numpy()[:, None] == buses
    )
    flow_by_angle = incidence / branches.x_pu_eff.to_numpy()[:, None]
    load = n.loads_t.p_set[buses].to_numpy()
    size = n.generators.groupby("bus").p_nom.sum().reindex(buses, fill_value=0).to_numpy()
    injection = np.outer(size / size.sum(), load.sum(axis=1)) - load.T
    flow = flow_by_angle[:, 1:] @ np.linalg.solve((incidence.T @ flow_by_angle)[1:, 1:], injection[1:])
    needed_mw = 1.2 * np.abs(flow[: len(n.lines)]).max(axis=1) / n.lines.s_max_pu
    n.lines["s_nom"] = np.maximum(n.lines.s_nom, needed_mw)


def _nearest_pairs(km, count, is_connected):
    """The shortest lines, after those of a tree if it is to be connected."""
    start, end = np.triu_indices(len(km), 1)
    tree = minimum_spanning_tree(km).toarray() > 0
    in_tree = (tree | tree.T)[start, end] & is_connected
    chosen = np.lexsort((km[start, end], ~in_tree))[:count]
    return start[chosen], end[chosen]


def cost_and_prices(results, market=""):
    """The $ of a whole run, and prices by period and bus. `market` is "" or "day_ahead/"."""
    periods, prices = results[f"{market}periods"], results[f"{market}prices"]
    hours = results.manifest["settings"]["time"]["dispatch_minutes"] / 60
    return periods.cost.sum() * hours, prices.lmp.to_numpy().reshape(len(periods), -1)
