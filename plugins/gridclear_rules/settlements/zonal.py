"""One price for each zone: the mean of its nodal prices, weighted by consumption."""

from functools import lru_cache
from typing import Literal

import numpy as np

from gridclear.plugin import (
    Auction,
    Delivery,
    Funding,
    Network,
    Review,
    Settlement,
    Terms,
    UnitLimits,
)
from gridclear.toolkit import Floats, Ints
from gridclear_rules.settlements.margins import CONSTRAINED, constrained, lost_margin
from gridclear_rules.zones import ZoneOptions, review_zones, zones_of

LEAST_WEIGHT_MW = 1e-6


class ZonalOptions(ZoneOptions):
    units: Literal["zonal", "nodal"] = "zonal"
    compensate: bool = True
    funding: Funding = "demand"


class Zonal(Settlement):
    """One price for each zone, and side payments to units that limits inside it move."""

    name = "zonal"
    Options = ZonalOptions
    side_payments = CONSTRAINED

    def __init__(self, options: ZonalOptions | None = None) -> None:
        super().__init__(options)
        self._zones = lru_cache(maxsize=1)(self._zones_of)

    @classmethod
    def reviewed(cls, options: ZonalOptions, review: Review) -> ZonalOptions:
        review_zones(options, review)
        if not options.zones and len(zones_of(options, review.network)[0]) == 1:
            review.note(f"The case has one {options.by}, so it has one price; see settlements.zonal.zones.")
        return options

    def settle(self, delivery: Delivery) -> Terms:
        network, nodal = delivery.auction.network, delivery.outcome.parts[0]
        zone, bus = self._zones(network), network.units.bus
        weight = _weights(delivery, zone)
        parts = np.array([np.bincount(zone, weight * part)[zone] for part in nodal], float)
        if self.options.units == "nodal":
            return Terms(demand=parts, units=nodal[:, bus], charge_outages=True)
        if not self.options.compensate:
            return Terms(demand=parts)
        # What a unit forgoes even at its nodal price, as for reserve, is not the zone's doing.
        price, lmp = parts.sum(axis=0)[bus], nodal.sum(axis=0)[bus]
        wanted_mw = _best_output(delivery.auction, price)
        anyway = lost_margin(delivery, lmp, _best_output(delivery.auction, lmp))
        paid = constrained(delivery, price, wanted_mw, anyway, self.options.funding, is_sold=False)
        return Terms(demand=parts, side_payments=paid)

    def _zones_of(self, network: Network) -> Ints:
        """By bus, from 0. Parts of a zone that nothing joins are priced apart."""
        return np.unique(network.system + 1j * zones_of(self.options, network)[1], return_inverse=True)[1]


def _weights(delivery: Delivery, zone: Ints) -> Floats:
    """Each bus's share of its zone: by consumption; where there is none, by output; else equal."""
    bus, mw = delivery.auction.network.units.bus, delivery.unit_mw
    taken = delivery.demand_mw.clip(0) + np.bincount(bus, (-mw).clip(0), len(zone))
    weight = np.ones(len(zone))
    for better in (np.bincount(bus, mw.clip(0), len(zone)), taken):
        weight = np.where(np.bincount(zone, better)[zone] > LEAST_WEIGHT_MW, better, weight)
    return weight / np.bincount(zone, weight)[zone]


def _best_output(auction: Auction, price: Floats) -> Floats:
    """What each unit would choose at its price, within its limits and ramps."""
    offers = auction.offers[0]
    gain = price[offers.unit] - offers.price
    wanted = np.divide(gain, offers.slope, out=np.where(gain > 0, np.inf, -np.inf), where=offers.slope > 0)
    mw = offers.by_unit(wanted.clip(np.minimum(offers.mw, 0), np.maximum(offers.mw, 0)))
    return mw.clip(*UnitLimits(auction).reachable)
