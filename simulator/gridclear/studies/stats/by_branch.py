"""The hours in which branches and DC lines bind, and the rent that each market collects on them."""

from typing import NamedTuple

import numpy as np

from gridclear.arrays import Flags, Floats
from gridclear.results.binding_links import NEAR_MW, binding_links
from gridclear.results.summary import schedule_in_words
from gridclear.results.tables import BINDING_PRICE
from gridclear.studies.stats.calendar import Calendar
from gridclear.studies.stats.markets import Cursor, Market, settling_stages
from gridclear.studies.stats.sums import Figures, zero_sums
from gridclear.studies.stored.run import StoredRun


class Cleared(NamedTuple):
    """One market's block of periods. Arrays are by period, and by branch and then DC line."""

    mw: Floats  # at the from end
    received_mw: Floats  # by period and DC line
    binds: Flags
    price: Floats  # $/MWh of `mw`, but for limits after an outage
    received_price: Floats
    outage_limits: dict[str, np.ndarray]  # row, branch, outage, factor and signed price of each


def branch_figures(run: StoredRun, calendar: Calendar, by: str) -> Figures:
    network, hours = run.scenario.network, run.scenario.clock.hours
    names, stages = network.branches.name + network.links.name, settling_stages(run)
    markets = [*stages, Market()]
    readers = [_MarketReader(run, market) for market in markets]
    sums = zero_sums(len(calendar), len(names))
    for span, periods in calendar.blocks(len(markets) * (len(names) + len(network.buses))):
        cleared = [reader.block(periods) for reader in readers]
        # A first position of nothing makes the first market's change its whole flow.
        held_mw = np.array([0 * cleared[0].mw, *(each.mw for each in cleared)])
        held_received_mw = np.array([0 * cleared[0].received_mw, *(each.received_mw for each in cleared)])
        rows, real_time = np.arange(len(periods)), cleared[-1]
        added = {
            "hours_binding": 1.0 * np.any([each.binds for each in cleared], axis=0),
            "forward_mwh": real_time.mw.clip(0),
            "reverse_mwh": (-real_time.mw).clip(0),
        }
        for market, own, before in zip(markets, cleared, _predecessors(markets, periods), strict=True):
            more_mw = own.mw - held_mw[before + 1, rows]
            more_received_mw = own.received_mw - held_received_mw[before + 1, rows]
            added[f"{market.name}_hours_binding"] = 1.0 * own.binds
            added[f"{market.name}_rent"] = _rent(own, more_mw, more_received_mw) * market.pays_prices
        for name, values in added.items():
            sums[name][span] += hours * values.sum(axis=0)

    columns = {
        "hours_binding": sums["hours_binding"],
        "rent": sum(sums[f"{market.name}_rent"] for market in markets),
    }
    for market in markets if stages else ():
        columns |= {name: sums[name] for name in (f"{market.name}_hours_binding", f"{market.name}_rent")}
    columns |= {name: sums[name] for name in ("forward_mwh", "reverse_mwh")}
    notes = [
        f"The rule of {schedule_in_words(market.name)} gives no flows, so they count as 0 there."
        for market, reader in zip(markets, readers, strict=True)
        if reader.lacks_flows
    ]
    return Figures(names, columns, notes)


def _predecessors(markets: list[Market], periods: range) -> np.ndarray:
    """By market and period: the market that cleared last before it, or -1. Of equals, the first in order."""
    period = np.array(periods)
    order = np.argsort([period - period % market.every for market in markets], axis=0, kind="stable")
    before = np.full(order.shape, -1)
    np.put_along_axis(before, order[1:], order[:-1], axis=0)
    return before


def _rent(cleared: Cleared, more_mw: Floats, more_received_mw: Floats) -> Floats:
    """$/h, on the change from the position before."""
    rent, limits = cleared.price * more_mw, cleared.outage_limits
    rent[:, rent.shape[1] - more_received_mw.shape[1] :] += cleared.received_price * more_received_mw
    if limits:
        row, branch = limits["row"], limits["branch"]
        after_outage_mw = more_mw[row, branch] + limits["factor"] * more_mw[row, limits["outage"]]
        np.add.at(rent, (row, branch), limits["price"] * after_outage_mw)
    return rent


class _MarketReader:
    def __init__(self, run: StoredRun, market: Market) -> None:
        self._network, self._step = run.scenario.network, market.step
        self._link_offers = run.scenario.link_offers
        self._flows = Cursor(run, market, "flows", ["mw", "shadow_price", "angle_price"])
        self._links = Cursor(run, market, "links", ["mw", "received_mw"])
        self._prices = Cursor(run, market, "prices", ["lmp"])
        self._limits = Cursor(
            run, market, "outage_limits", ["branch", "outage", "direction", "mw", "shadow_price"]
        )
        self._position = {name: at for at, name in enumerate(self._network.branches.name)}
        self.lacks_flows = False

    def block(self, periods: range) -> Cleared:
        mw, price = self._branches(periods)
        binds, limits = np.abs(price) > BINDING_PRICE, self._outage_limits(periods, mw)
        if limits:
            binds[limits["row"], limits["branch"]] = True
        links, none = self._network.links, np.zeros((len(periods), 0))
        if not len(links):
            return Cleared(mw, none, binds, price, none, limits)
        carried, lmp = self._links.by_period(periods), self._prices.by_period(periods)["lmp"]
        at_from, at_to = lmp[:, links.from_bus], lmp[:, links.to_bus]
        link_binds = binding_links(links, self._link_offers, carried["mw"], carried["received_mw"], lmp)
        return Cleared(
            np.hstack([mw, carried["mw"]]),
            carried["received_mw"],
            np.hstack([binds, link_binds]),
            np.hstack([price, -at_from]),
            at_to,
            limits,
        )

    def _branches(self, periods: range) -> tuple[Floats, Floats]:
        """Flows, and what a MW of each pays for its rating and its angle limit."""
        branches = self._network.branches
        if not (flows := self._flows.by_period(periods)):
            self.lacks_flows = bool(len(branches))
            return np.zeros((len(periods), len(branches))), np.zeros((len(periods), len(branches)))
        degrees_per_mw = np.degrees(np.abs(branches.reactance * branches.tap) / self._network.base_mva)
        price = flows["shadow_price"] + flows["angle_price"] * degrees_per_mw
        return flows["mw"], np.sign(flows["mw"]) * price

    def _outage_limits(self, periods: range, flow_mw: Floats) -> dict[str, np.ndarray]:
        """Those with a price, each once for every dispatch period of its interval."""
        if not self._limits.columns:
            return {}
        limits = self._limits.rows(periods)
        rows = limits["period"][:, None] - periods.start + np.arange(self._step)
        counts = (rows >= 0) & (rows < len(periods)) & (limits["shadow_price"] > BINDING_PRICE)[:, None]
        limit, row = np.nonzero(counts)[0], rows[counts]
        branch, outage = (
            np.array([self._position[name] for name in limits[key]], np.int64)[limit]
            for key in ("branch", "outage")
        )
        # The share of the lost branch's flow that this one takes up, on the network as it was then.
        taken_up_mw, lost_mw = limits["mw"][limit] - flow_mw[row, branch], flow_mw[row, outage]
        factor = np.divide(taken_up_mw, lost_mw, out=np.zeros(len(row)), where=np.abs(lost_mw) > NEAR_MW)
        price = (limits["shadow_price"] * limits["direction"])[limit]
        return {"row": row, "branch": branch, "outage": outage, "factor": factor, "price": price}
