"""Asking the scenario's settlement rule for the terms of an interval."""

from collections.abc import Callable, Mapping
from dataclasses import replace

import numpy as np

from gridclear.arrays import Floats
from gridclear.engine.plugins import PLUGIN_FAULTS, describe, set_up
from gridclear.engine.scenario import Scenario, Schedule
from gridclear.engine.state import Meters
from gridclear.errors import RunError
from gridclear.market.auction import Auction
from gridclear.market.clearing import Outcome
from gridclear.market.intervals import some_intervals
from gridclear.settlement.accounts import Entry
from gridclear.settlement.position import Position
from gridclear.settlement.rule import Delivery, Tariff, as_settled, checked_terms

Cleared = Mapping[str, tuple[Auction, Outcome]]


class TariffCalculator:
    def __init__(self, scenario: Scenario, clear: Callable[[Schedule, Auction], Outcome]) -> None:
        settlement, self._is_store = scenario.settlement, scenario.is_store
        self._is_planned = self._is_store & bool(scenario.stages or scenario.real_time.lookahead > 1)
        self.rule, self._clear_schedule = set_up(settlement.rule, settlement.options), clear
        self._schedules = {schedule.name: schedule for schedule in settlement.schedules}

    def tariff(
        self,
        auction: Auction,
        outcome: Outcome,
        unit_mw: Floats,
        demand_mw: Floats,
        interval: int = 0,
        meters: Meters | None = None,
    ) -> tuple[Tariff, Cleared]:
        """For these quantities in one interval; with the rule's own schedules, by name."""
        auction, outcome = some_intervals(auction, outcome, interval, interval + 1)
        if self._is_planned.any():  # their offers do not tell what stored energy is worth
            stores = np.flatnonzero(self._is_planned)
            held = auction.availability[0].held_at(stores, outcome.mw[0, stores])
            auction = replace(auction, availability=(held,))
        online = np.asarray(meters.online if meters else auction.availability[0].online, float)
        cost = meters.means.offer_cost if meters else auction.offers[0].cost(unit_mw, online)
        delivery = Delivery(auction, outcome, unit_mw, demand_mw, cost, online, self._is_store, self._clear)
        try:
            terms = self.rule.settle(delivery)
            return checked_terms(terms, self.rule, auction), terms.schedules
        except RunError:
            raise
        except PLUGIN_FAULTS as error:
            who = f"the settlement rule {self.rule.name!r}"
            raise RunError(f"{who} failed at {auction.time}: {describe(error)}") from error

    def _clear(self, name: str, auction: Auction) -> Outcome:
        if name not in self._schedules:
            raise ValueError(f"{name!r} is not among its schedules")
        return self._clear_schedule(self._schedules[name], auction)


def at_tariff(nodal: Entry, tariff: Tariff, position: Position | None) -> Entry:
    reserve, tariff = nodal.reserve, position.hedged(tariff) if position else tariff
    if reserve and not tariff.charge_outages:
        reserve = replace(reserve, outage_charge=np.zeros(len(nodal.unit_mw)))
    services = nodal.services and as_settled(nodal.services, [tariff])
    return nodal._replace(parts=tariff.parts, tariff=tariff, reserve=reserve, services=services)
