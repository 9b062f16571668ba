"""What a rule is asked."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from datetime import UTC, datetime, timedelta
from functools import cached_property
from typing import Literal, NamedTuple

import numpy as np

from gridclear.arrays import Flags, Floats, FrozenArrays, Ints, frozen
from gridclear.dynamics.plant import Plant
from gridclear.market.budgets import Budgets
from gridclear.market.commitment import Commitment
from gridclear.market.constraints import Constraints
from gridclear.market.frequency import Frequency
from gridclear.market.offers import Offers
from gridclear.market.reserve import ReserveProduct
from gridclear.market.rule_data import Column, RuleData
from gridclear.market.storage import Storage
from gridclear.network.tables import Network

BY_INTERVAL = ("demand_mw", "demand_mvar", "loss_mw", "offers", "availability", "constraints", "topologies")


@dataclass(frozen=True, eq=False)
class Availability(FrozenArrays):
    """By unit: what trips, deratings and reserve contracts leave of it."""

    online: Flags
    min_mw: Floats
    max_mw: Floats
    withheld_mw: Floats
    must_run: Flags | None = None  # an earlier stage has committed it
    may_start: Flags | None = None  # it has the notice that it needs; in real time, it is idle and on call
    room_mw: Floats | None = (
        None  # least and most: the range for reserve, of a store whose output is held; or NaN
    )
    inflow_mw: Floats | None = None  # what reaches a store from outside the grid

    def inflow_to(self, storage: Storage) -> Floats | float:
        """By store."""
        return 0.0 if self.inflow_mw is None else self.inflow_mw[storage.unit]

    def held_at(self, which: Ints, mw: Floats) -> "Availability":
        """With the output of these units as near to `mw` as their ranges allow."""
        room_mw, min_mw, max_mw = (
            np.full((2, len(self.online)), np.nan),
            self.min_mw.copy(),
            self.max_mw.copy(),
        )
        usual_mw = np.where(self.online, [min_mw, max_mw - self.withheld_mw], 0)
        room_mw[:, which] = (usual_mw if self.room_mw is None else self.room_mw)[:, which]
        min_mw[which] = max_mw[which] = np.clip(mw, min_mw[which], max_mw[which])
        return replace(self, min_mw=min_mw, max_mw=max_mw, room_mw=room_mw)

    @cached_property
    def physical_mw(self) -> tuple[Floats, Floats]:
        """The range that no instruction can take a unit out of."""
        low, high = np.where(self.online, [self.min_mw.clip(max=0), self.max_mw.clip(0)], 0)
        return frozen(low), frozen(high)


class Topology(NamedTuple):
    network: Network
    references: Ints


@dataclass(frozen=True, eq=False)
class Auction(FrozenArrays):
    """One or more consecutive intervals to clear. Nothing in it can be changed.

    Arrays are in the order of the network's tables. MW are injected, so consumption by a unit is negative.
    """

    time: datetime  # the start of the first interval
    hours: float  # the length of each interval
    network: Network  # in the first interval
    references: Ints  # by island: the position of its reference bus
    price_cap: float  # $/MWh: the value of lost load (VOLL)
    price_floor: float
    flow_limit: Literal["mva", "mw"]

    # By interval, then by bus:
    demand_mw: Floats  # forecast fixed demand, with what shunts take at 1 pu
    demand_mvar: Floats  # forecast fixed demand, without shunts
    loss_mw: Floats  # by interval: the forecast loss, for rules that model none

    # By interval. Each stays the same object for as long as nothing in it changes.
    offers: tuple[Offers, ...]
    availability: tuple[Availability, ...]

    # By unit:
    initial_mw: Floats  # as measured now; NaN where the unit may start anywhere
    ramp_up_mw: Floats  # in one interval
    ramp_down_mw: Floats

    link_offers: Offers  # the cost of sending power through each DC line
    reactive_offers: Offers | None = None  # bands of Mvar; a unit without any gives them free
    reserve_price: Floats | None = None  # $/MWh by direction (up, down) and unit; infinite for no offer
    plant: Plant | None = None  # under equilibrium physics, and for a rule that `needs_plant`
    constraints: tuple[Constraints, ...] = ()  # by interval, like `offers`; empty if the scenario adds none
    required_mw: Mapping[str, Floats] | None = None  # by reserve product and interval, if a table gives it
    storage: Storage | None = None  # the first interval's availability already keeps each store in bounds
    commitment: Commitment | None = None  # in a stage before real time
    outlook: "Auction | None" = None  # these intervals and those after them, if the rule looks ahead
    products: tuple[ReserveProduct, ...] = ()  # of the scenario; each has its MW in `required_mw`
    at_plan_value: Flags | None = (
        None  # by unit: a store whose bands are what its energy is worth, and no cost
    )
    overload_price: float = np.inf  # $/MWh: a branch rating gives way where keeping it would cost more
    lookahead_intervals: int = 0  # of a stage: so many of its last intervals are planned and then dropped
    topologies: tuple[Topology, ...] = ()  # by interval, if maintenance or ratings change the network
    budgets: Budgets | None = None  # limits over a day or longer
    scarcity: tuple[
        tuple[float, float], ...
    ] = ()  # shares of demand that are shed below the cap, with prices
    interruptible_mw: Floats | None = None  # by unit: the fixed demand at its bus that it offers as reserve
    rule_data: RuleData | None = None  # the tables of a data set that only its own rule reads
    frequency: Frequency | None = None  # if the scenario limits it after the loss of a unit

    @property
    def intervals(self) -> int:
        return len(self.demand_mw)

    @property
    def last_resort_price(self) -> float:
        """$/MWh of what is kept unless load would be shed for it, such as a store's final level."""
        return self.price_cap / 2

    def topology(self, interval: int) -> Topology:
        return self.topologies[interval] if self.topologies else Topology(self.network, self.references)

    def rows_of(self, table: str, interval: int = 0) -> Mapping[str, Column]:
        """By column: an interval's rows of a table under the scenario's `[rule_data]`."""
        if self.rule_data is None:
            raise KeyError(f"the scenario has no rule_data.{table}")
        return self.rule_data.at(table, self.time.timestamp() + round(interval * self.hours * 3600))

    def link_loss_mw(self, sent_mw: Floats) -> Floats:
        """By interval and DC line."""
        if not self.topologies:
            return self.network.links.loss_mw(sent_mw)
        pairs = zip(self.topologies, sent_mw, strict=True)
        return np.array([each.network.links.loss_mw(mw) for each, mw in pairs])

    def net_of(self, injection_mw: Floats) -> "Auction":
        """With what extra variables inject, by bus, taken off demand: as a power flow has to see it."""
        return replace(self, demand_mw=self.demand_mw - injection_mw)

    def window(self, start: int, stop: int, initial_mw: Floats | None = None) -> "Auction":
        """Some of the intervals, without an outlook. `storage` and `commitment` stay as they are now."""
        kept, seconds = slice(start, stop), round(start * self.hours * 3600)
        by_interval = {name: getattr(self, name)[kept] for name in BY_INTERVAL}
        network, references = self.topology(start)
        if all(each.network is network for each in by_interval["topologies"]):
            by_interval["topologies"] = ()
        return replace(
            self,
            network=network,
            references=references,
            time=(self.time.astimezone(UTC) + timedelta(seconds=seconds)).astimezone(self.time.tzinfo),
            initial_mw=self.initial_mw if initial_mw is None else initial_mw,
            required_mw=self.required_mw and {name: mw[kept] for name, mw in self.required_mw.items()},
            outlook=None,
            budgets=self.budgets and self.budgets.window(kept),
            lookahead_intervals=0,
            **by_interval,
        )
