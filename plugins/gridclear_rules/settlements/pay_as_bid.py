"""Discriminatory pricing."""

import numpy as np

from gridclear.plugin import Delivery, Funding, Options, Prices, Settlement, SidePayment, Terms
from gridclear.toolkit import Floats

RUNNING_MW = 1e-6


class PayAsBidOptions(Options):
    funding: Funding = "demand"


class PayAsBid(Settlement):
    """Each band is settled at its own price, and fixed demand pays the mean that generators earn."""

    name = "pay-as-bid"
    Options = PayAsBidOptions
    side_payments = ("no_load",)
    posts_prices = False

    def settle(self, delivery: Delivery) -> Terms:
        network, offers, mw = delivery.auction.network, delivery.auction.offers[0], delivery.unit_mw
        lmp, bus = delivery.outcome.lmp[0], network.units.bus
        # Where there is nothing to take a mean of, the nodal price stands.
        in_bands = offers.by_unit(offers.fill(mw))
        running = np.abs(in_bands) > RUNNING_MW
        no_load = offers.fixed_cost * delivery.online
        price = np.divide(delivery.offer_cost - no_load, in_bands, out=lmp[bus], where=running)

        def by_system(per_unit: Floats) -> Floats:
            return np.bincount(network.system[bus], per_unit, len(lmp)).astype(float)[network.system]

        made_mw, stored_mw = mw.clip(0), (-mw).clip(0) * delivery.is_store
        made = by_system(made_mw)
        mean = np.divide(by_system(price * made_mw), made, out=lmp, where=made > RUNNING_MW)
        unpaid, used = by_system((mean[bus] - price).clip(0) * stored_mw), by_system(mw)
        for_stores = np.divide(unpaid, used, out=np.zeros(len(used)), where=used > RUNNING_MW)
        return Terms(
            demand=Prices(energy=mean + for_stores),
            units=Prices(energy=price),
            side_payments=[SidePayment("no_load", no_load * running, self.options.funding)],
        )
