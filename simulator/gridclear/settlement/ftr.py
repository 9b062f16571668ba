"""Financial transmission rights (FTRs): claims on the congestion rent."""

from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from gridclear.arrays import Flags, Floats, FrozenArrays, Ints
from gridclear.settlement.accounts import AT_BALANCING, AT_OPERATOR, RIGHTS, FtrAccount, Statement

Shortfall = Literal["prorate", "operator"]
ROUNDING_DOLLARS = 1e-6


@dataclass(frozen=True, eq=False)
class Ftrs(FrozenArrays):
    """Arrays are by right."""

    holder: tuple[str, ...]
    source: Ints  # bus positions
    sink: Ints
    mw: Floats
    is_option: Flags
    start: Floats  # in dispatch periods since the run's start, with fractions
    end: Floats
    shortfall: Shortfall

    def owed(self, congestion: Floats, island: Ints, periods: range, hours: float) -> Floats:
        """$ by right, while one congestion part (by bus) holds for these dispatch periods of `hours` each.

        Two islands' parts are measured from different buses, so a right between them is worth nothing.
        """
        held = (np.minimum(self.end, periods.stop) - np.maximum(self.start, periods.start)).clip(0)
        spread = (congestion[self.sink] - congestion[self.source]) * (
            island[self.sink] == island[self.source]
        )
        owed: Floats = np.where(self.is_option, spread.clip(0), spread) * self.mw * held * hours
        return owed

    def paid_from(self, statement: Statement, owed: Floats, rent: float) -> Statement:
        """The statement with these rights settled. What obligations pay in adds to the rent."""
        due, funds = owed.clip(0).sum(), max(rent - owed.clip(max=0).sum(), 0)
        shortfall = float(due - funds) if due - funds > ROUNDING_DOLLARS + 1e-9 * due else 0.0
        paid = np.where(owed > 0, owed * (1 - shortfall / due), owed) if shortfall else owed
        paid = owed if self.shortfall == "operator" else paid

        *others, balancing, operator = statement.participants
        position = {name: at for at, name in enumerate(dict.fromkeys([*others, *self.holder]))}
        participants, item = (*position, balancing, operator), len(statement.items)
        amount = np.zeros((len(participants), item + 1))
        amount[: len(others), :item] = statement.amount[:AT_BALANCING]
        amount[AT_BALANCING:, :item] = statement.amount[AT_BALANCING:]
        amount[:, item] = np.bincount([position[name] for name in self.holder], paid, len(amount))
        amount[AT_OPERATOR, item] -= paid.sum()
        return replace(
            statement,
            participants=participants,
            items=(*statement.items, RIGHTS),
            amount=amount,
            rights=FtrAccount(rent, shortfall, owed, paid),
        )


def congestion_rent(statement: Statement, stage: str | None) -> float:
    """Of a stage, or of real time."""
    item = f"{stage}_congestion" if stage else "congestion"
    return float(statement.amount[AT_OPERATOR, statement.items.index(item)])
