"""Discriminatory pricing."""

import numpy as np

from gridclear.plugin import Delivery, Funding, Options, Prices, Settlement, SidePayment, Terms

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
        price = np.divide(offers.cost(mw, online=False), in_bands, out=lmp[bus], where=running)
        net_mw = np.where(delivery.is_store, mw, mw.clip(0))  # so that demand pays for what stores take in
        made, earned = (
            np.bincount(network.system[bus], weights, len(lmp))[network.system]
            for weights in (net_mw, price * net_mw)
        )
        return Terms(
            demand=Prices(energy=np.divide(earned, made, out=lmp, where=made > RUNNING_MW)),
            units=Prices(energy=price),
            side_payments=[SidePayment("no_load", offers.fixed_cost * running, self.options.funding)],
        )
