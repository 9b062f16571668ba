"""Bus numbers that hold for a whole file. SPD's own hold only within an interval."""

from collections import Counter
from itertools import count

import pandas as pd

Terminals = dict[tuple[str, int], str]  # by branch and end: SPD's bus


def lasting_numbers(ends: pd.DataFrame) -> pd.DataFrame:
    """A `number` for each `interval` and `bus`, from the `from_bus` and `to_bus` of each `branch`.

    A bus is taken for the earlier one with which it has most branch ends in common. So where a busbar is
    split, the larger part keeps the number. Those of the first interval are SPD's.
    """
    labels = pd.unique(ends[["from_bus", "to_bus"]].to_numpy().ravel())
    spare = count(max((int(label) for label in labels if label.isdecimal()), default=0) + 1)
    was_at: dict[tuple[str, int], int] = {}
    used: set[int] = set()
    terminals: Terminals = {}
    number: dict[str, int] = {}
    rows: list[tuple[object, str, int]] = []
    for interval, branches in ends.groupby("interval"):
        before, terminals = terminals, _terminals(branches)
        if terminals != before:
            number = _matched(terminals, was_at)
            for label in (each for each in terminals.values() if each not in number):
                number[label] = int(label) if label.isdecimal() and int(label) not in used else next(spare)
                used.add(number[label])
            was_at |= {terminal: number[label] for terminal, label in terminals.items()}
        rows += [(interval, *pair) for pair in number.items()]
    return pd.DataFrame(rows, columns=["interval", "bus", "number"]).astype({"bus": object})


def _terminals(branches: pd.DataFrame) -> Terminals:
    names = branches["branch"].tolist()
    return {
        (name, end): bus
        for end, column in enumerate(("from_bus", "to_bus"))
        for name, bus in zip(names, branches[column].tolist(), strict=True)
    }


def _matched(terminals: Terminals, was_at: dict[tuple[str, int], int]) -> dict[str, int]:
    shared = Counter((bus, was_at[terminal]) for terminal, bus in terminals.items() if terminal in was_at)
    number: dict[str, int] = {}
    taken: set[int] = set()
    for (bus, earlier), _ in shared.most_common():
        if bus not in number and earlier not in taken:
            number[bus] = earlier
            taken.add(earlier)
    return number
