"""What a period's added constraints did to a price."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from gridclear.arrays import Floats
from gridclear.market.auction import Auction
from gridclear.results.tables import BINDING_PRICE
from gridclear.studies.stored.marginal_units import NEAR_MW
from gridclear.studies.stored.run import StoredRun


class BindingConstraint(NamedTuple):
    name: str
    level: float
    shadow_price: float  # positive at its max, negative at its min
    amount: float | None  # the price less what it would be without this constraint; None if not worked out

    def __str__(self) -> str:
        effect = "" if self.amount is None else f"; it adds {round(self.amount, 2) + 0:+,.2f} to this price"
        price = f"shadow price {self.shadow_price:,.2f}"
        return f"The constraint {self.name} binds at {round(self.level, 4) + 0:,.10g} ({price}){effect}"


def binding_constraints(run: StoredRun, period: int, table: str = "constraints") -> list[BindingConstraint]:
    if table not in run.results.tables:
        return []
    rows = run.rows(table, period)[["constraint", "level", "shadow_price"]]
    found = (
        BindingConstraint(name, level, price, None) for name, level, price in rows.itertuples(index=False)
    )
    binding = [each for each in found if abs(each.shadow_price) > BINDING_PRICE]
    return sorted(binding, key=lambda each: -abs(each.shadow_price))


def unit_charge(auction: Auction, binding: list[BindingConstraint], unit_mw: Floats) -> Floats:
    """$/MWh by unit: what the constraints add to its offer at that output."""
    price, charge = {each.name: each.shadow_price for each in binding}, np.zeros(len(unit_mw))
    for asked in auction.constraints[:1]:
        charge += np.array([price.get(name, 0.0) for name in asked.names]) @ asked.on_unit
    if budgets := auction.budgets:
        heat_rate = np.nan_to_num(np.fmin(*budgets.burn.marginal(unit_mw, NEAR_MW))) if budgets.burn else 0.0
        per_mwh = budgets.terms[0].on_unit + budgets.terms[0].on_fuel * heat_rate
        charge += np.array([price.get(name, 0.0) for name in budgets.names]) @ per_mwh
    return charge


def without_constraint(auction: Auction, name: str) -> Auction:
    if (budgets := auction.budgets) and name in budgets.names:
        is_kept = np.array(budgets.names)[:, None] != name
        return replace(auction, budgets=replace(budgets, step_price=budgets.step_price * is_kept))
    asked = auction.constraints[0]
    free = np.array(asked.names) == name
    lifted = replace(asked, min=np.where(free, -np.inf, asked.min), max=np.where(free, np.inf, asked.max))
    return replace(auction, constraints=(lifted, *auction.constraints[1:]))
