"""Columns that cut what is otherwise taken whatever the dispatch."""

from typing import TYPE_CHECKING

import numpy as np

from gridclear.arrays import Floats
from gridclear.market.auction import Auction
from gridclear.model.blocks import Kind, Rank
from gridclear.model.model import Model

if TYPE_CHECKING:
    from gridclear.model.solved import Solved

DEMAND, LOSS, BOUGHT, DUMPED = "curtailed_demand", "avoided_loss", "bought", "dumped"
BACKSTOP = BOUGHT, DUMPED
IN_BLOCKS = "scarce_demand"
CURTAILMENT = DEMAND, IN_BLOCKS, LOSS, *BACKSTOP


def allow_curtailment(model: Model) -> None:
    """Demand is shed at the cap, but for any blocks of it that have lower scarcity prices. Fixed injections
    and loss are cut only as a last resort."""
    auction, model.may_shed = model.auction, True
    at_cap_mw = auction.demand_mw - _allow_blocks(model) if auction.scarcity else auction.demand_mw
    for name, mw, usual_mw in (
        (DEMAND, at_cap_mw, at_cap_mw.clip(0)),
        (LOSS, model.withdrawal_mw - auction.demand_mw, 0.0),
    ):
        price = np.where(mw > 0, auction.price_cap, auction.price_floor)
        cut = model.add_variables(
            name, "bus", upper=usual_mw, cost=price, where=mw != 0, kind=Kind.SHORTAGE, size=np.abs(mw)
        )
        model.wider_bounds[Rank.FIXED_INJECTION, name] = np.array([mw.clip(max=0), mw.clip(0)])[:, mw != 0]
        model.inject(np.arange(mw.shape[1]), cut)
        model.curtailed += cut


def _allow_blocks(model: Model) -> Floats:
    """Returns the MW that they hold, by interval and bus."""
    (share, price), demand_mw = np.transpose(model.auction.scarcity), model.auction.demand_mw.clip(0)
    buses = demand_mw.shape[1]
    block_mw = (demand_mw[:, :, None] * share).reshape(model.intervals, -1)
    cost = np.tile(price, buses)
    cut = model.add_variables(
        IN_BLOCKS, len(cost), upper=block_mw, cost=cost, where=block_mw > 0, kind=Kind.SHORTAGE
    )
    by_bus = cut.reshape(model.intervals, buses, len(share)).sum(axis=2)
    model.inject(np.arange(buses), by_bus)
    model.curtailed += by_bus
    in_blocks_mw: Floats = demand_mw * round(float(share.sum()), 12)
    return in_blocks_mw


def cut_demand_mw(solved: "Solved") -> Floats:
    """By interval and bus: demand that is shed, or (negative) fixed injection that is spilled."""
    cut_mw = solved.value(DEMAND)
    if solved.model.auction.scarcity:
        cut_mw = cut_mw + solved.value(IN_BLOCKS).reshape(*cut_mw.shape, -1).sum(axis=2)
    return cut_mw


def lowest_shedding_price(auction: Auction) -> float:
    return auction.scarcity[0][1] if auction.scarcity else auction.price_cap


def allow_backstop(model: Model) -> None:
    """For a pricing run: each bus may buy at the cap and spill at the floor, which bounds its price."""
    auction = model.auction
    bought = model.add_variables(BOUGHT, "bus", cost=auction.price_cap, kind=Kind.SHORTAGE)
    dumped = model.add_variables(DUMPED, "bus", cost=-auction.price_floor, kind=Kind.SHORTAGE)
    model.inject(np.arange(bought.shape[1]), bought - dumped)
