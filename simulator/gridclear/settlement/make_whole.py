"""A policy over the ledger: no switched unit loses by keeping its schedule, or by doing as it is told."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from gridclear.arrays import Flags, Floats, Ints
from gridclear.settlement.accounts import AT_OPERATOR, UPLIFT, Entry, Statement
from gridclear.settlement.position import Position

MAKE_WHOLE = "make_whole"


class Margins(NamedTuple):
    """Since the main stage last cleared."""

    scheduled: Floats  # $ by unit: revenue and side payments less offered cost, had it run to schedule
    real: Floats  # the same, as it did run and was paid
    taken_mwh: Floats  # by participant

    @staticmethod
    def none() -> "Margins":
        return Margins(*np.zeros((3, 1)))


class MakeWhole:
    def __init__(self, demand_buses: Ints, guaranteed: Flags) -> None:
        self._demand_buses, self._guaranteed = demand_buses, guaranteed

    def settle(
        self,
        statement: Statement,
        entries: Sequence[Entry],
        hours: float,
        before: Margins,
        failed: Flags | bool,
        closes: bool,
    ) -> tuple[Statement, Margins]:
        """A unit that `failed` to keep its schedule must not gain by that: its guarantee counts the
        schedule's profit, or its loss in the share that the unit delivered. The payments fall in the period
        that `closes` the main stage's window."""
        items = tuple(dict.fromkeys((*statement.items, MAKE_WHOLE, UPLIFT)))
        amount = np.pad(statement.amount, ((0, 0), (0, len(items) - len(statement.items))))
        count, taken_mwh = len(self._guaranteed), np.zeros(len(amount))
        for entry in entries:
            taken = np.concatenate([-entry.unit_mw, entry.demand_mw[self._demand_buses]])
            taken_mwh[: len(taken)] += hours * taken.clip(0)
        schedule: list[Position] = [entry.schedule for entry in entries if entry.schedule]

        revenue = amount[:count].sum(axis=1) - amount[:count, items.index(UPLIFT)]  # or demand would repay it
        scheduled = hours * np.sum([position.margin for position in schedule], axis=0)
        sold_mwh = hours * np.sum([position.unit_mw for position in schedule], axis=0)
        delivered = np.divide(statement.energy_mwh, sold_mwh, out=np.zeros(count), where=sold_mwh > 0)
        # Real time has already counted the start of a unit that it called early.
        planned = np.sum([position.switching_cost for position in schedule], axis=0)
        spared = hours * (planned - sum(entry.switching_cost for entry in entries)).clip(0)
        kept = np.array([scheduled, scheduled + spared])
        counted = np.maximum(kept, kept * delivered.clip(0, 1))
        added = self._guaranteed * np.where(failed, counted, [scheduled, revenue - statement.offer_cost])
        margins = Margins(before.scheduled + added[0], before.real + added[1], before.taken_mwh + taken_mwh)
        if closes:
            owed = (-np.minimum(margins.scheduled, margins.real)).clip(0)
            amount[:count, items.index(MAKE_WHOLE)] += owed
            amount[:, items.index(UPLIFT)] -= owed.sum() * margins.taken_mwh / (margins.taken_mwh.sum() or 1)
            amount[AT_OPERATOR] -= amount.sum(axis=0)
            margins = Margins.none()
        return replace(statement, items=items, amount=amount), margins
