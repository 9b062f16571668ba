"""Each settling stage pays its price on the change from the last position. The meter is the last of all."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from gridclear.arrays import Flags, Floats
from gridclear.market.clearing import PARTS
from gridclear.market.reserve import POOLED, RESERVE_ITEMS, Award
from gridclear.settlement.accounts import (
    AT_EXTENSIONS,
    AT_OPERATOR,
    SERVICE_PREFIX,
    Accounts,
    Entry,
    Statement,
)
from gridclear.settlement.position import Position

RESERVE, MOVES = "reserve", "moves"


def items_of(stage: str) -> tuple[str, ...]:
    """Those of a stage that pays its prices, but for services."""
    return tuple(f"{stage}_{name}" for name in (*PARTS, RESERVE))


class Ledger:
    def __init__(self, accounts: Accounts, stages: Sequence[str], is_virtual: Flags) -> None:
        """`stages` are those that settle, in the order of their items."""
        self._accounts, self._stages, self._is_virtual = accounts, stages, is_virtual

    def settle(self, metered: Statement, entries: Sequence[Entry], hours: float) -> Statement:
        """Amend a statement that pays all metered energy, reserve and services at real-time prices."""
        items = (*metered.items, *self._items(entries[0].positions))
        amount = np.zeros((len(metered.participants), len(items)))
        columns = dict(zip(items, amount.T, strict=True))
        shares = self._accounts.demand_shares(entries, len(amount))
        for entry in entries:
            book = _Book(self._accounts, columns, shares)
            for position in entry.positions:
                if position.paid == "price":
                    book.trade_energy(f"{position.stage}_", position, position.unit_parts, position.parts)
                else:
                    book.move_units(position, self._is_virtual)
                book.trade_reserve([f"{position.stage}_{RESERVE}"] * 2, position.reserve, sign=1)
                for name, sold in position.services.items():
                    book.trade_service(f"{position.stage}_{SERVICE_PREFIX}", name, sold.mw[0], sold.price[0])
            book.close(entry)
        amount *= hours
        amount[:, : len(metered.items)] += metered.amount
        amount[AT_OPERATOR] -= amount.sum(axis=0)
        return replace(metered, items=items, amount=amount)

    def _items(self, positions: Sequence[Position]) -> list[str]:
        items: list[str] = []
        by_stage = {position.stage: position for position in positions}
        for stage in (stage for stage in self._stages if stage in by_stage):
            items += items_of(stage)
            if by_stage[stage].paid != "price":
                items.append(f"{stage}_{MOVES}")
            items += [f"{stage}_{SERVICE_PREFIX}{name}" for name in sorted(by_stage[stage].services)]
        return items


class _Book:
    """One dispatch period's trades, in $/h by item and participant, and what is held after them."""

    def __init__(self, accounts: Accounts, columns: Mapping[str, Floats], demand_shares: Floats) -> None:
        self._accounts, self._columns, self._demand_shares = accounts, columns, demand_shares
        self._units = slice(len(accounts.unit_bus))
        self._last: Position | None = None
        self._reserve_mw: dict[str, Floats] = {}
        self._service_mw: dict[str, Floats] = {}

    def trade_energy(self, prefix: str, to: Position, unit_parts: Floats, parts: Floats) -> None:
        accounts, last = self._accounts, self._last or to.emptied()
        for name, at_units, at_buses in zip(PARTS, unit_parts, parts, strict=True):
            column = self._columns[prefix + name]
            column[self._units] += at_units * (to.unit_mw - last.unit_mw)
            column[accounts.demands] -= (at_buses * (to.demand_mw - last.demand_mw))[accounts.demand_buses]
            if to.extension_mw is not None and last.extension_mw is not None:
                column[AT_EXTENSIONS] += at_buses @ (to.extension_mw - last.extension_mw)
        self._last = to

    def move_units(self, to: Position, is_virtual: Flags) -> None:
        """Units are paid what the change costs them, but buy back at the stage's price what they no longer
        have. Demand keeps its last price, and bears the rest."""
        last, prefix = self._last, f"{to.stage}_"
        assert last, "a scenario is refused if no stage comes before"
        kept_mw = np.where(is_virtual, last.unit_mw, np.minimum(last.unit_mw, to.available_mw))
        before = sum(self._columns[prefix + name].sum() for name in PARTS)
        self.trade_energy(prefix, to._replace(unit_mw=kept_mw), to.unit_parts, last.parts)
        traded = sum(self._columns[prefix + name].sum() for name in PARTS) - before
        share_kept = np.divide(kept_mw, last.unit_mw, out=np.ones(len(kept_mw)), where=last.unit_mw > 0)
        paid = (to.running_cost(to.paid) - share_kept * last.running_cost(to.paid)) * ~is_virtual
        self._columns[prefix + MOVES][self._units] += paid
        self._columns[prefix + MOVES][:] -= (paid.sum() + traded) * self._demand_shares
        unit_mw = np.where(is_virtual, last.unit_mw, to.unit_mw)
        self._last = to._replace(unit_mw=unit_mw, parts=last.parts, unit_parts=last.unit_parts)

    def trade_reserve(self, items: Sequence[str], awards: Mapping[str, Award], sign: int) -> None:
        """`items` are by direction. A product that a stage does not buy stays as it was sold."""
        for name, (direction, mw, price) in awards.items():
            paid = price * (sign * mw - self._reserve_mw.get(name, 0))
            self._columns[items[direction]][self._units] += paid
            if name not in POOLED:
                self._columns[items[direction]][:] -= paid.sum() * self._demand_shares
            self._reserve_mw[name] = mw

    def trade_service(self, prefix: str, name: str, mw: Floats, price: Floats) -> None:
        self._columns[prefix + name][self._units] += price * (mw - self._service_mw.get(name, 0))
        self._service_mw[name] = mw

    def close(self, entry: Entry) -> None:
        """All that is held is bought back at real-time prices, at which the meters have been paid."""
        if self._last:
            unit_parts = entry.tariff.unit_parts if entry.tariff else entry.parts[:, self._accounts.unit_bus]
            self.trade_energy("", self._last.emptied(), unit_parts, entry.parts)
        if entry.reserve:
            self.trade_reserve(RESERVE_ITEMS, entry.reserve.by_product, sign=0)
        for name, service in (entry.services or {}).items():
            self.trade_service(SERVICE_PREFIX, name, 0 * service.mw[0], service.price[0])
