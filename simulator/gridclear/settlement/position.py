"""What a stage before real time has bought and sold for one interval."""

from collections.abc import Mapping
from typing import Literal, NamedTuple

import numpy as np

from gridclear.arrays import Floats, Ints
from gridclear.market.reserve import Award
from gridclear.market.rule_results import ServiceOutcome
from gridclear.settlement.rule import Tariff

Paid = Literal["price", "cost", "offers"]


class Position(NamedTuple):
    stage: str
    paid: Paid  # for the change from the position before
    unit_mw: Floats
    demand_mw: Floats  # by bus
    unit_parts: Floats  # of the price, by part and unit
    parts: Floats  # by part and bus
    island: Ints  # by bus
    # $/h by unit:
    energy_cost: Floats  # of the scheduled output and no-load, as offered
    own_cost: Floats  # the same, before any bidding strategy
    switching_cost: Floats  # of starts and stops
    holding_cost: Floats | float  # of reserve and services, as offered
    reserve: Mapping[str, Award]
    services: Mapping[str, ServiceOutcome]  # of this interval
    tariff: Tariff | None = None  # unless settlement is nodal
    extension_mw: Floats | None = None  # by bus
    is_sold: bool = True
    available_mw: Floats | float = np.inf  # the most that outages and the weather left of each unit

    @property
    def up_reserve_mw(self) -> Floats | float:
        return sum((award.mw for award in self.reserve.values() if not award.direction), 0.0)

    @property
    def margin(self) -> Floats:
        """$/h by unit, were it to run to this schedule alone: revenue and side payments less offered cost."""
        if not self.is_sold:
            return np.zeros(len(self.unit_mw))
        margin: Floats = self.unit_parts.sum(axis=0) * self.unit_mw
        margin += sum(award.price * award.mw for award in self.reserve.values())
        margin += sum(service.price[0] * service.mw[0] for service in self.services.values())
        if self.tariff:
            margin += self.tariff.side_payments.sum(axis=(0, 1))
        return margin - self.running_cost("offers") - self.holding_cost

    def running_cost(self, paid: Paid) -> Floats:
        return (self.own_cost if paid == "cost" else self.energy_cost) + self.switching_cost

    def emptied(self) -> "Position":
        extension_mw = None if self.extension_mw is None else 0 * self.extension_mw
        return self._replace(
            unit_mw=0 * self.unit_mw, demand_mw=0 * self.demand_mw, extension_mw=extension_mw
        )

    def hedged(self, tariff: Tariff) -> Tariff:
        """Real time's terms, with the output that side payments stood in for held at this stage's price."""
        if self.tariff is None:
            return tariff
        fall = (self.unit_parts - tariff.unit_parts).sum(axis=0)
        return tariff._replace(side_payments=tariff.side_payments + fall * self.tariff.forgone_mw)
