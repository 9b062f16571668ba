"""Day-ahead quantities at day-ahead prices, departures at real-time prices, and make-whole payments."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from gridclear.arrays import Flags, Floats, Ints
from gridclear.market.clearing import PARTS
from gridclear.market.reserve import RESERVE_ITEMS
from gridclear.market.rule_results import ServiceOutcome
from gridclear.settlement.accounts import (
    AT_EXTENSIONS,
    AT_OPERATOR,
    DAY_AHEAD_SERVICE_PREFIX,
    SERVICE_PREFIX,
    UPLIFT,
    Entry,
    Statement,
)
from gridclear.settlement.rule import Tariff

MAKE_WHOLE = "make_whole"
DAY_AHEAD_ITEMS = (*(f"day_ahead_{part}" for part in PARTS), "day_ahead_reserve")


class Position(NamedTuple):
    """What the day-ahead market bought and sold for one interval."""

    unit_mw: Floats
    demand_mw: Floats  # by bus
    reserve_mw: Floats  # by direction and unit
    unit_parts: Floats  # of the price, by part and unit
    parts: Floats  # by part and bus
    reserve_price: Floats
    cost: Floats  # $/h by unit, as offered, with starts and stops
    energy_cost: Floats  # the part of that which is for the scheduled output and no-load
    switching_cost: Floats  # and the part for starts and stops
    island: Ints  # by bus
    tariff: Tariff | None = None  # unless settlement is nodal
    extension_mw: Floats | None = None  # by bus
    services: Mapping[str, ServiceOutcome] | None = None  # of this interval

    def hedged(self, tariff: Tariff) -> Tariff:
        """Real time's terms, with the output that side payments stood in for held at its day-ahead price."""
        if self.tariff is None:
            return tariff
        fall = (self.unit_parts - tariff.unit_parts).sum(axis=0)
        return tariff._replace(side_payments=tariff.side_payments + fall * self.tariff.forgone_mw)


class Margins(NamedTuple):
    """Since the day-ahead market last cleared."""

    day_ahead: Floats  # $ by unit: revenue and side payments less offered cost, had it run to schedule
    real: Floats  # the same, as it did run and was paid
    taken_mwh: Floats  # by participant

    @staticmethod
    def none() -> "Margins":
        return Margins(*np.zeros((3, 1)))


class TwoSettlement:
    def __init__(self, unit_bus: Ints, demand_buses: Ints, guaranteed: Flags) -> None:
        """`guaranteed` flags the units that are made whole."""
        self._unit_bus, self._demand_buses, self._guaranteed = unit_bus, demand_buses, guaranteed

    def settle(
        self,
        metered: Statement,
        entries: Sequence[Entry],
        positions: Sequence[Position],
        hours: float,
        before: Margins,
        failed: Flags | bool,
        closes: bool,
    ) -> tuple[Statement, Margins]:
        """Amend a statement that pays all metered energy at real-time prices.

        A unit that `failed` to keep its schedule must not gain by that: its guarantee counts the schedule's
        profit, or its loss in the share that the unit delivered. Make-whole payments fall in the period that
        `closes` the day-ahead window.
        """
        sold_items = (
            *DAY_AHEAD_ITEMS,
            *(DAY_AHEAD_SERVICE_PREFIX + name for name in sorted(positions[0].services or ())),
        )
        items = tuple(dict.fromkeys((*metered.items, *sold_items, MAKE_WHOLE, UPLIFT)))
        amount = np.pad(metered.amount, ((0, 0), (0, len(items) - len(metered.items))))
        count = len(self._unit_bus)
        units, demands = amount[:count], amount[count : count + len(self._demand_buses)]
        ahead = slice(first := items.index(DAY_AHEAD_ITEMS[0]), first + len(PARTS))
        taken_mwh, cost = np.zeros(len(amount)), np.zeros(count)
        for entry, position in zip(entries, positions, strict=True):
            unit_parts = entry.tariff.unit_parts if entry.tariff else entry.parts[:, self._unit_bus]
            for columns, sign, at_units, at_buses in (
                (slice(len(PARTS)), -hours, unit_parts, entry.parts),
                (ahead, hours, position.unit_parts, position.parts),
            ):
                units[:, columns] += sign * (at_units * position.unit_mw).T
                demands[:, columns] -= sign * (at_buses * position.demand_mw).T[self._demand_buses]
                if position.extension_mw is not None:
                    amount[AT_EXTENSIONS, columns] += sign * at_buses @ position.extension_mw
            units[:, ahead.stop] += hours * (position.reserve_price * position.reserve_mw).sum(axis=0)
            if entry.reserve:
                held = items.index(RESERVE_ITEMS[0])
                units[:, held : held + 2] -= hours * (entry.reserve.price * position.reserve_mw).T
            for name, sold in (position.services or {}).items():
                units[:, items.index(DAY_AHEAD_SERVICE_PREFIX + name)] += hours * sold.price[0] * sold.mw[0]
                if entry.services and name in entry.services:
                    units[:, items.index(SERVICE_PREFIX + name)] -= (
                        hours * entry.services[name].price[0] * sold.mw[0]
                    )
            taken = np.concatenate([-entry.unit_mw, entry.demand_mw[self._demand_buses]])
            taken_mwh[: len(taken)] += hours * taken.clip(0)
            cost += hours * position.cost
            if position.tariff:
                cost -= hours * position.tariff.side_payments.sum(axis=(0, 1))

        revenue = units.sum(axis=1) - units[:, items.index(UPLIFT)]  # or else demand would repay that
        scheduled = units[:, first : first + len(sold_items)].sum(axis=1) - cost
        sold_mwh = hours * np.sum([position.unit_mw for position in positions], axis=0)
        delivered = np.divide(metered.energy_mwh, sold_mwh, out=np.zeros(count), where=sold_mwh > 0)
        # Real time has already counted the start of a unit that it called early.
        planned = np.sum([position.switching_cost for position in positions], axis=0)
        spared = hours * (planned - sum(entry.switching_cost for entry in entries)).clip(0)
        kept = np.array([scheduled, scheduled + spared])
        counted = np.maximum(kept, kept * delivered.clip(0, 1))
        added = self._guaranteed * np.where(failed, counted, [scheduled, revenue - metered.offer_cost])
        margins = Margins(before.day_ahead + added[0], before.real + added[1], before.taken_mwh + taken_mwh)
        if closes:
            owed = (-np.minimum(margins.day_ahead, margins.real)).clip(0)
            units[:, items.index(MAKE_WHOLE)] += owed
            amount[:, items.index(UPLIFT)] -= owed.sum() * margins.taken_mwh / (margins.taken_mwh.sum() or 1)
            margins = Margins.none()
        amount[AT_OPERATOR] -= amount.sum(axis=0)
        return replace(metered, items=items, amount=amount), margins
