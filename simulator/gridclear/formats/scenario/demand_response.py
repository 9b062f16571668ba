"""`[demand_response]`: making a share of fixed demand answer the price."""

from dataclasses import fields, replace

import numpy as np

from gridclear.agents.bidders import OfferBook
from gridclear.agents.loads import DemandSeries
from gridclear.agents.response import ResponsiveBook
from gridclear.arrays import Flags, Ints
from gridclear.formats.scenario.settings import ResponseSettings
from gridclear.network.tables import RESPONSE_PREFIX, Network, Units


def with_responsive_loads(network: Network, named_buses: Ints) -> Network:
    """One for each bus that can have demand, at its power factor."""
    buses, filed = network.buses, network.units
    bus = np.union1d(np.flatnonzero(buses.in_service & (buses.load_mw > 0)), named_buses).astype(np.int64)
    vm, load_mw = buses.vm.copy(), buses.load_mw[bus]
    vm[filed.bus[filed.in_service]] = filed.vm[filed.in_service]
    given = {
        "bus": bus,
        "vm": vm[bus],
        "min_mw": -np.inf,
        "fixed_power_factor": True,
        "mvar_per_mw": np.divide(buses.load_mvar[bus], load_mw, out=np.zeros(len(bus)), where=load_mw != 0),
        "in_service": True,
    }
    columns = {
        field.name: np.append(column, np.full(len(bus), given.get(field.name, 0), column.dtype))
        for field in fields(filed)
        if isinstance(column := getattr(filed, field.name), np.ndarray)
    }
    names = (f"{RESPONSE_PREFIX}{number}" for number in buses.number[bus])
    return replace(network, units=Units(name=(*filed.name, *names), **columns))


def responsive(network: Network, added: range) -> Flags:
    return np.isin(np.arange(len(network.units)), added)


def with_response(
    settings: ResponseSettings, network: Network, units: Flags, book: OfferBook, demand: DemandSeries
) -> tuple[OfferBook, DemandSeries]:
    """The book with the bids of these units, and the demand that stays fixed."""
    share, (bottom, top) = settings.responsive_share, settings.price_range
    width = 2 * share if settings.elasticity else share
    filed = (getattr(book, field.name) for field in fields(OfferBook))
    terms = (network.buses, demand, units, network.units.bus[units], width, top, bottom)
    return ResponsiveBook(*filed, *terms), replace(demand, responsive_share=share)  # type: ignore[call-arg]
