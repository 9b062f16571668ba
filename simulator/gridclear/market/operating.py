"""A dispatch as the set points of an AC power flow."""

import numpy as np
from numpy.typing import ArrayLike

from gridclear.arrays import Floats
from gridclear.grid.set_points import SetPoints
from gridclear.market.auction import Auction


def set_points(
    auction: Auction, interval: int, unit_mw: Floats, link_mw: ArrayLike, curtailed_mw: Floats | float = 0.0
) -> SetPoints:
    """Generators hold the case's voltages. Loads, dispatched or not, keep their power factor.

    `curtailed_mw` is by bus: demand shed, or (negative) fixed injection spilled.
    """
    network = auction.network
    units, buses, online = network.units, network.buses, auction.availability[interval].online
    load_mw = auction.demand_mw[interval] - buses.shunt_mw * buses.in_service
    served = 1 - np.divide(curtailed_mw, load_mw, out=np.zeros(len(buses)), where=load_mw != 0).clip(0, 1)
    taken_mw = -unit_mw * units.is_load
    return SetPoints(
        unit_mw=unit_mw * ~units.is_load,
        unit_mvar=units.mvar,
        unit_vm=units.vm,
        online=online & ~units.is_load,
        slack_weight=np.zeros(len(units)),
        load_mw=load_mw - curtailed_mw + np.bincount(units.bus, taken_mw, len(buses)),
        load_mvar=auction.demand_mvar[interval] * served
        + np.bincount(units.bus, taken_mw * units.mvar_per_mw, len(buses)),
        link_mw=np.zeros(len(network.links)) + np.asarray(link_mw),
    )
