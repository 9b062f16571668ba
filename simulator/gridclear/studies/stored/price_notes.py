"""What else set a period's price: risks that sized reserve, DC lines that bound, and limits that gave way."""

import re
from collections import defaultdict
from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np

from gridclear.arrays import Floats
from gridclear.market.auction import Auction
from gridclear.results.binding_links import binding_links
from gridclear.results.summary import bus_in_words
from gridclear.studies.stored.marginal_units import NEGLIGIBLE_PRICE
from gridclear.studies.stored.run import StoredRun

MOST_NAMED = 6


class SizedReserve(NamedTuple):
    product: str
    price: float
    risk: str
    required_mw: float

    def __str__(self) -> str:
        sized = f"is sized by {self.risk}: {self.required_mw:,.1f} MW"
        return f"The reserve {self.product}, at {self.price:,.2f}, {sized}."


def sized_reserves(run: StoredRun, period: int, table: str) -> list[SizedReserve]:
    """The products that a risk sized, and that had a price."""
    if table not in run.results.tables or "risk" not in (rows := run.rows(table, period)):
        return []
    sized = rows[(rows["risk"] != "") & (rows["price"] >= NEGLIGIBLE_PRICE)]
    return [SizedReserve(*row) for row in sized[list(SizedReserve._fields)].itertuples(index=False)]


def risk_prices(sized: list[SizedReserve], units: tuple[str, ...]) -> Floats:
    """$/MWh by unit: the price of all the reserve that its loss sizes.

    A risk has the name of its unit, or of several joined by " + ". A rule may add a remark in brackets.
    """
    price = np.zeros(len(units))
    for each in sized:
        members = re.sub(r" \([^()]*\)$", "", each.risk).split(" + ")
        price += each.price * np.isin(units, [each.risk] if each.risk in units else members)
    return price


def link_notes(
    run: StoredRun, auction: Auction, period: int, position: int, folder: str, lmp: Floats
) -> Iterator[str]:
    """On the DC lines of a bus's system that bind."""
    network, links = auction.network, auction.network.links
    if not len(links) or f"{folder}links" not in run.results.tables:
        return
    mw, received_mw = run.rows(f"{folder}links", period)[["mw", "received_mw"]].to_numpy().T
    binds = binding_links(links, run.scenario.link_offers, mw, received_mw, lmp)
    for link in np.flatnonzero(binds & (network.system[links.from_bus] == network.system[position])):
        ends = (links.from_bus[link], links.to_bus[link])[:: 1 if mw[link] > 0 else -1]
        start, end = (f"bus {network.buses.number[bus]} at {round(lmp[bus], 2) + 0:,.2f}" for bus in ends)
        yield f"The DC line {links.name[link]} is held at {abs(mw[link]):,.1f} MW, from {start} to {end}."


def violation_notes(
    run: StoredRun, auction: Auction, period: int, folder: str, lmp: Floats, nodes: Mapping[int, str]
) -> Iterator[str]:
    for kind, same in run.rows(f"{folder}violations", period).groupby("kind", sort=False):
        if kind != "unserved":
            yield f"Violation {kind}, by {same['amount'].sum():,.2f} in all: {_listed(list(same['element']))}"
            continue
        shed: dict[str, dict[str, float]] = defaultdict(dict)
        for number, mw in zip(same["element"].astype(int), same["amount"], strict=True):
            how = _how_shed(auction, lmp[auction.network.buses.position[number]])
            shed[how][bus_in_words(number, nodes.get(number))] = mw
        for how, places in shed.items():
            yield f"{sum(places.values()):,.2f} MW was shed {how}: {_listed(list(places))}"


def _how_shed(auction: Auction, lmp: float) -> str:
    """Each block that is cheaper than the price is shed whole, so the dearest of those is the last."""
    reach = lmp + NEGLIGIBLE_PRICE + 1e-5 * abs(lmp)
    reached = [price for _, price in auction.scarcity if price <= reach]
    if not reached or auction.price_cap <= reach:
        return "at the price cap"
    return f"in scarcity blocks, the last priced at {max(reached):,.2f}"


def _listed(names: list[str]) -> str:
    return ", ".join(names[:MOST_NAMED]) + (", ..." if len(names) > MOST_NAMED else "")
