"""The formulation of real-time commitment: the real-time rule's own, with statuses left open."""

import numpy as np

from gridclear.arrays import Flags, Floats
from gridclear.market.rule import Rule
from gridclear.model import (
    Contingencies,
    EnergyOffers,
    FlowLimits,
    FrequencyLimits,
    GenericConstraints,
    Headroom,
    Hvdc,
    Kind,
    MinUpDown,
    Model,
    ModelRule,
    Part,
    PowerBalance,
    Ramps,
    Rank,
    StartCosts,
    Status,
    Storage,
)


def dispatch_parts(rule: Rule) -> list[Part]:
    """A rule that is not made of parts is taken to dispatch on a DC network."""
    if not isinstance(rule, ModelRule):
        return energy_parts(rule)
    parts = [part for part in rule.parts() if not isinstance(part, Status | MinUpDown | StartCosts)]
    # Reserve has more time than a dispatch period's ramp, and the dispatch does not tie the two either.
    return [
        Ramps(with_reserve=False) if type(part) is Ramps else part for part in parts if part.shapes_commitment
    ]


def energy_parts(rule: Rule, with_cuts: bool = True) -> list[Part]:
    """Energy alone, within the limits on branches and frequency that the rule keeps."""
    own = dispatch_parts(rule) if isinstance(rule, ModelRule) else [FlowLimits()]
    network: list[Part] = [FlowLimits()] if any(isinstance(part, FlowLimits) for part in own) else []
    network += [part for part in own if isinstance(part, Contingencies)]
    frequency = [FrequencyLimits(with_cuts) for part in own if isinstance(part, FrequencyLimits)]
    return [
        EnergyOffers(),
        Ramps(),
        Storage(),
        Hvdc(),
        PowerBalance(),
        *network,
        *frequency,
        Headroom(),
        GenericConstraints(),
    ]


class BackToThePlan(Part):
    """minimise the least that it costs, after the last interval, to undo each departure from the plan

    A unit that is left on must still run out its minimum time and stop, or else stay on until its planned
    start. So a short horizon gains nothing by putting a cost off, and an optimal plan is left as it is.
    """

    def __init__(self, planned: Flags, hours_to_start: Floats, incumbent: Flags, is_urgent: bool) -> None:
        """By interval and unit. The first two reach one interval past the last."""
        self._planned, self._hours_to_start, self._incumbent = planned, hours_to_start, incumbent
        self._is_urgent = is_urgent

    def constraints(self, model: Model) -> None:
        if not (switching := model.switching):
            return
        auction, terms = model.auction, switching.terms
        model.incumbent, model.needs_proof = self._incumbent, self._is_urgent
        too_soon = ~self._planned & (self._hours_to_start < terms.min_down_hours)
        # It may always stop as the plan has it.
        is_planned_stop = np.vstack([terms.on, self._planned[:-1]]) & ~self._planned
        forbidden = (too_soon & ~is_planned_stop)[:-1] & switching.units & switching.is_available
        model.columns.bounds[1, model.columns.index["stop"][forbidden]] = 0

        idling = auction.offers[-1].cost(model.range_mw[0, -1]).clip(0)  # $/h
        is_extra = ~self._planned[-1] & ~self._planned[-2]
        waiting = np.where(
            too_soon[-1], np.nan_to_num(self._hours_to_start[-1], posinf=0) * idling, terms.stop_cost
        )
        hours_run = auction.hours * np.arange(model.intervals, 0, -1)[:, None]
        unfinished = (terms.min_up_hours - hours_run).clip(0) * idling
        model.add_cost(model.status[-1] * (switching.units * is_extra * waiting / auction.hours))
        model.add_cost(model.start * (is_extra * unfinished / auction.hours))


class SheddingLast(Part):
    """minimise price * spill, at any bus with a unit

    A surplus that would break a ramp or a minimum output is spilled instead, far more cheaply than load is
    shed. So a unit is never brought down in a shortage for the sake of a later surplus.
    """

    def __init__(self, spill_price: float) -> None:
        self._price = spill_price

    def variables(self, model: Model) -> None:
        buses = np.unique(model.auction.network.units.bus)
        model.inject(buses, -model.add_variables("spill", len(buses), cost=self._price, kind=Kind.SHORTAGE))
        model.sheds_last = True


class StoresOnSchedule(Part):
    """on_schedule:  a store's output = these MW. It is a row, so that it can give way."""

    def __init__(self, mw: Floats) -> None:
        self._mw = mw

    def constraints(self, model: Model) -> None:
        if storage := model.auction.storage:
            relation = model.output[:, storage.unit].equals(self._mw[:, storage.unit])
            model.add_rows("on_schedule", relation, gives_way=Rank.RESERVE)


class UnseenShortage(Part):
    """relief:  the sum of share * output >= the MW that are needed

    A cut for load that the real-time rule sheds and the linear model does not, as for want of Mvar.
    """

    def __init__(self, share: Floats, needed_mw: float) -> None:
        self._share, self._needed_mw = share, needed_mw

    def constraints(self, model: Model) -> None:
        model.add_rows("relief", model.output @ self._share >= self._needed_mw, gives_way=Rank.RESERVE)
