"""An auction and its dispatch, as the grid's calculations take them."""

import numpy as np
from numpy.typing import ArrayLike

from gridclear.arrays import Floats
from gridclear.market.auction import Auction
from gridclear.market.limits import UnitLimits
from gridclear.network.contingencies import Roles
from gridclear.network.set_points import SetPoints


def served_share(load_mw: Floats, curtailed_mw: Floats | float) -> Floats:
    share: Floats = 1 - np.divide(curtailed_mw, load_mw, out=np.zeros(len(load_mw)), where=load_mw != 0)
    return share.clip(0, 1)


def set_points(
    auction: Auction, interval: int, unit_mw: Floats, link_mw: ArrayLike, curtailed_mw: Floats | float = 0.0
) -> SetPoints:
    """Generators hold the case's voltages. Loads, dispatched or not, keep their power factor.

    `curtailed_mw` is by bus: demand shed, or (negative) fixed injection spilled.
    """
    network = auction.network
    units, buses, online = network.units, network.buses, auction.availability[interval].online
    load_mw = auction.demand_mw[interval] - buses.shunt_mw * buses.in_service
    served = served_share(load_mw, curtailed_mw)
    taken_mw = -unit_mw * units.is_load
    # A condenser alone energises nothing, as it could not supply the loss.
    supply = np.bincount(units.bus, auction.availability[interval].physical_mw[1], len(buses)) + (
        -load_mw
    ).clip(0)
    supplied = np.bincount(network.system, supply)[network.system[units.bus]] > 0
    return SetPoints(
        unit_mw=unit_mw * ~units.is_load,
        unit_mvar=units.mvar,
        unit_vm=units.vm,
        online=online & ~units.is_load & supplied,
        slack_weight=np.zeros(len(units)),
        load_mw=load_mw - curtailed_mw + np.bincount(units.bus, taken_mw, len(buses)),
        load_mvar=auction.demand_mvar[interval] * served
        + np.bincount(units.bus, taken_mw * units.mvar_per_mw, len(buses)),
        link_mw=np.zeros(len(network.links)) + np.asarray(link_mw),
    )


def roles_of(auction: Auction, interval: int) -> Roles:
    limits, bus, demand_mw = (
        UnitLimits(auction, interval),
        auction.network.units.bus,
        auction.demand_mw[interval],
    )
    has_load = demand_mw > 0
    has_load[bus[limits.possible[0] < 0]] = True
    spare_mw = demand_mw - np.bincount(bus, limits.stable[0], len(demand_mw))
    return Roles(auction.availability[interval].online, limits.possible[1] > 0, has_load, spare_mw)
