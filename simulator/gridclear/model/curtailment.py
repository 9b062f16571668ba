"""Columns that cut what is otherwise taken whatever the dispatch."""

import numpy as np

from gridclear.model.blocks import Kind, Rank
from gridclear.model.model import Model

DEMAND, LOSS, BOUGHT, DUMPED = "curtailed_demand", "avoided_loss", "bought", "dumped"
BACKSTOP = BOUGHT, DUMPED
CURTAILMENT = DEMAND, LOSS, *BACKSTOP


def allow_curtailment(model: Model) -> None:
    """Demand is shed at the cap. Fixed injections and loss are cut only as a last resort."""
    auction, model.may_shed = model.auction, True
    for name, mw, usual_mw in (
        (DEMAND, auction.demand_mw, auction.demand_mw.clip(0)),
        (LOSS, model.withdrawal_mw - auction.demand_mw, 0.0),
    ):
        price = np.where(mw > 0, auction.price_cap, auction.price_floor)
        cut = model.add_variables(
            name, "bus", upper=usual_mw, cost=price, where=mw != 0, kind=Kind.SHORTAGE, size=np.abs(mw)
        )
        model.wider_bounds[Rank.FIXED_INJECTION, name] = np.array([mw.clip(max=0), mw.clip(0)])[:, mw != 0]
        model.inject(np.arange(mw.shape[1]), cut)
        model.curtailed += cut


def allow_backstop(model: Model) -> None:
    """For a pricing run: each bus may buy at the cap and spill at the floor, which bounds its price."""
    auction = model.auction
    bought = model.add_variables(BOUGHT, "bus", cost=auction.price_cap, kind=Kind.SHORTAGE)
    dumped = model.add_variables(DUMPED, "bus", cost=-auction.price_floor, kind=Kind.SHORTAGE)
    model.inject(np.arange(bought.shape[1]), bought - dumped)
