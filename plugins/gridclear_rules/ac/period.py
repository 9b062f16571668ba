"""One interval of an auction as the AC grid sees it: which buses are live, and what each resource may do."""

import numpy as np

from gridclear.plugin import Auction, Offers, UnitLimits
from gridclear.toolkit import Flags, Floats, Ints, mvar_sources
from gridclear_rules.ac.program import Columns, OptimalPowerFlow, Rows, columns
from gridclear_rules.ac.rows import GridRows, Range


class Period:
    """Rows are named by position: bus for its P balance, and bus count + bus for its Q balance."""

    def __init__(self, auction: Auction, interval: int, previous_mw: Floats) -> None:
        network = self.network = auction.network
        buses, units, links = network.buses, network.units, network.links
        self.auction, self.interval, self.offers = auction, interval, auction.offers[interval]
        self.limits = UnitLimits(auction, interval, previous_mw)
        self.load_mw: Floats = auction.demand_mw[interval] - buses.shunt_mw * buses.in_service
        self.load_mvar: Floats = auction.demand_mvar[interval]
        self.live = self._live_buses()
        self.running: Flags = auction.availability[interval].online & self.live[units.bus]
        self.link_on: Flags = links.in_service & self.live[links.from_bus] & self.live[links.to_bus]

        self.withdrawal = np.concatenate([self.load_mw * self.live, self.load_mvar * self.live])
        np.add.at(self.withdrawal, links.to_bus, links.fixed_loss_mw * self.link_on)
        self.load_mvar_per_mw = _ratio(self.load_mvar, self.load_mw)
        self.unit_mvar_per_mw = units.mvar_per_mw
        self.source_bus, least, most = mvar_sources(network)
        self.source_on = np.concatenate(
            [self.running & ~units.fixed_power_factor, self.link_on, self.link_on]
        )
        self.source_mvar: Range = np.where(self.source_on, least, 0), np.where(self.source_on, most, 0)
        self._size_mw = max(float(np.abs(self.withdrawal).sum()), network.base_mva)

    def market(self) -> dict[str, Columns]:
        """All that is dispatched when no load is shed and no limit gives way."""
        offers, (low, high) = self.auction.reactive_offers, self.source_mvar
        low = np.minimum(low, high)
        q_row = len(self.live) + self.source_bus
        families = {"energy": self.energy(*self.limits.reachable), "link": self.link(*self.link_range_mw())}
        if offers is not None:
            families["offered_mvar"] = columns(
                [(q_row[offers.unit], -1)], offers.fill(low), offers.fill(high), offers.price, offers.slope
            )
            free = np.bincount(offers.unit, minlength=len(low)) == 0
            low, high = np.where(free, low, 0), np.where(free, high, 0)
        families["free_mvar"] = columns([(q_row, -1)], low, high)
        size = self._size_mw
        for family in families.values():  # start mid-range, where a range without end counts as the demand
            family.start[:] = (family.low.clip(-size, size) + family.high.clip(-size, size)) / 2
        return families

    def program(
        self, rows: GridRows, families: dict[str, Columns], price_unit: float, extra: Floats | float = 0.0
    ) -> OptimalPowerFlow:
        """`extra` adds to the withdrawal."""
        return OptimalPowerFlow(rows, families, self.withdrawal + extra, self.live, price_unit)

    def energy(self, low_mw: Floats, high_mw: Floats) -> Columns:
        offers, bus = self.offers, self.network.units.bus[self.offers.unit]
        rows = (bus, -1), (len(self.live) + bus, -self.unit_mvar_per_mw[offers.unit])
        return _bands(offers, rows, low_mw * self.running, high_mw * self.running)

    def link(self, low_mw: Floats, high_mw: Floats) -> Columns:
        offers, links = self.auction.link_offers, self.network.links
        rows = (
            (links.from_bus[offers.unit], 1),
            (links.to_bus[offers.unit], -links.delivery(offers.mw, offers.unit)),
        )
        return _bands(offers, rows, low_mw, high_mw)

    def link_range_mw(self) -> Range:
        links = self.network.links
        return np.where(self.link_on, links.min_mw, 0), np.where(self.link_on, links.max_mw, 0)

    def curtailment(self, sign: int, price: float) -> Columns:
        """By bus: load shed (sign 1) or fixed injection spilled (-1), its reactive part in proportion."""
        bus, most_mw = np.arange(len(self.live)), (sign * self.load_mw).clip(0) * self.live
        return columns([(bus, -sign), (len(bus) + bus, -sign * self.load_mvar_per_mw)], 0, most_mw, price)

    def load_share(self, zone: Ints) -> Floats:
        """By bus: its share of the load of the buses with its label; even shares where there is none."""
        weight = self.load_mw.clip(0) + 1e-9
        share: Floats = weight / np.bincount(zone, weight)[zone]
        return share

    def has_surplus(self) -> bool:
        """Whether in some system the units cannot come down as far as the demand."""
        network, demand_mw = self.network, self.auction.demand_mw[self.interval] * self.live
        least_mw = np.bincount(network.units.bus, self.limits.reachable[0] * self.running, len(demand_mw))
        return bool((np.bincount(network.system, least_mw - demand_mw) > 0).any())

    def usual_price(self) -> float:
        offers = self.offers
        prices = np.abs(offers.price + offers.slope * offers.mw.clip(-self._size_mw, self._size_mw) / 2)
        return float(prices[prices > 0].mean()) if prices.any() else 1.0

    def scarcity_price_unit(self) -> float:
        """For a program with columns at the cap: between the usual price and that, so both stay sharp."""
        usual = self.usual_price()
        return max(usual, min(self.auction.price_cap / 100, 100 * usual))

    def _live_buses(self) -> Flags:
        """An island needs a unit or a converter to set its voltage, and a source of power in its system."""
        network, units, links = self.network, self.network.units, self.network.links
        online, count = self.auction.availability[self.interval].online, len(network.buses)
        sets_voltage, powered = np.zeros(count, bool), np.zeros(count, bool)
        holders = units.bus[online], links.from_bus[links.in_service], links.to_bus[links.in_service]
        sets_voltage[network.island[np.concatenate(holders)]] = True
        powered[network.system[units.bus[self.limits.possible[1] > 0]]] = True
        powered[network.system[self.load_mw < 0]] = True
        live: Flags = sets_voltage[network.island] & powered[network.system] & network.buses.in_service
        return live


def _bands(offers: Offers, rows: Rows, low_mw: Floats, high_mw: Floats) -> Columns:
    return columns(rows, offers.fill(low_mw), offers.fill(high_mw), offers.price, offers.slope)


def _ratio(above: Floats, below: Floats) -> Floats:
    ratio: Floats = np.divide(above, below, out=np.zeros(len(above)), where=np.abs(below) > 1e-9)
    return ratio
